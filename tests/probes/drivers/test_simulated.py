import numpy as np
import pytest

from geometry.frames import Frame, rotation_matrix
from geometry.records import InputError
from motion.clock import VirtualClock
from probes.drivers.simulated import SimulatedProbe
from probes.probe import ProbeContext, ReadRequest
from probes.simulation.sources import Sources
from probes.simulation.world import World
from probes.spec import ProbeSpec

FINAL, SURVEY = ReadRequest(final=True), ReadRequest(final=False)
RS101 = {"centre_mm": [0, 0, 0], "size_mm": 120, "turns": 20, "current_a": 1, "frequency_hz": 1e5}
CHARGE = {"centre_mm": [0, 0, 0], "radius_mm": 1, "voltage_v": 1, "frequency_hz": 1e5}
SPEC = {"field": "H", "driver": "simulated", "axes": 3, "antenna_size_mm": 12}
HOUSING = {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}


def uniform(value, direction=(0, 0, 1), frequency_hz=1e5, **more):
    return dict(field="H", value=value, direction=direction, frequency_hz=frequency_hz, **more)


def probe(sources, spec=None, at=(0, 0, 50), angles=(0, 0, 0), turn=0, clock=None, **settings):
    clock = clock or VirtualClock()
    head = Frame(np.array(at, dtype=float), rotation_matrix(angles))
    world = World(lambda: Sources(**sources), lambda: head, lambda: turn)
    context = ProbeContext("h", clock.now, clock.sleep, lambda: None, input, bytes, world)
    spec = ProbeSpec(**SPEC | HOUSING | (spec or {}))
    return SimulatedProbe(spec, SimulatedProbe.Settings(**settings), context)


def test_a_final_reading_takes_a_second_and_carries_its_spectrum():
    clock = VirtualClock()
    reader = probe({"coils": [RS101]}, angles=(20, 50, 10), clock=clock)
    final, survey = reader.read(FINAL), reader.read(SURVEY)
    assert final.value == survey.value == pytest.approx(75.56, rel=1e-3)
    assert (final.duration_s, survey.duration_s, clock.now()) == (1, 0.1, 1.1)
    assert reader.seconds(SURVEY) == (0.1, 0.1)
    assert final.curve.x[np.argmax(final.curve.y)] == 1e5
    assert survey.curve is None


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_no_sources_read_zero(domain):
    reading = probe({}, {"domain": domain}).read(FINAL)
    assert (reading.value, reading.components, reading.valid) == (0, (), True)


def test_the_range_and_the_watched_carriers_limit_what_is_seen():
    sources = {"ambient": [uniform(2, frequency_hz=hz) for hz in (5e3, 1e5, 3e5)]}
    reader = probe(sources, {"range_hz": (9e3, 1e7)})
    for final, expected in ((True, [1e5, 3e5]), (False, [1e5])):
        reading = reader.read(ReadRequest(final, carriers_hz=(1.001e5,)))
        assert [each.frequency_hz for each in reading.components] == expected


def test_each_way_of_taking_components_in_turn_gives_the_whole_vector():
    sources = {"ambient": [uniform(13, (3, 4, 12))]}
    by_hand = {"axes": 1, "turned_by": "operator"}
    turned = [probe(sources, by_hand, turn=i).read(FINAL).value for i in range(3)]
    chosen = [probe(sources).read(ReadRequest(True, element=i)).components[0].x for i in range(3)]
    mount = {"axes": 1, "element_direction": (2**0.5, 0, 1)}
    rolled = [probe(sources, mount, angles=(0, 0, z)).read(FINAL).value for z in (0, 120, 240)]
    assert turned == chosen == pytest.approx([3, 4, 12])
    assert np.linalg.norm(rolled) == pytest.approx(13)


def test_offsets_move_the_elements_with_the_head():
    def distance_mm(spec, request=FINAL, **settings):
        reader = probe({"electrodes": [CHARGE]}, {"field": "E"} | spec, **settings)
        return (1000 / reader.read(request).value) ** 0.5

    mounted = {"offset_mm": (0, 0, 5)}
    assert distance_mm(mounted) == pytest.approx(55)
    assert distance_mm(mounted, angles=(180, 0, 0)) == pytest.approx(45)
    assert distance_mm(mounted, true_offset_mm=(0, 0, 7)) == pytest.approx(57)
    apart = {"element_offsets_mm": ((3, 0, 0), (0, 3, 0), (0, 0, 3))}
    assert distance_mm(apart, ReadRequest(True, element=2)) == pytest.approx(53)


def test_a_dipole_averages_along_its_length():
    reader = probe({"electrodes": [CHARGE]}, {"field": "E"}, (0, 0, 20), aperture_averaging=True)
    assert reader.read(FINAL).value == pytest.approx(1000 / (14 * 26), rel=1e-3)


def test_a_loop_averages_over_its_area():
    tiny = RS101 | {"size_mm": 0.2, "turns": 1e6}
    moment = 1e6 * np.pi * 1e-4**2
    reader = probe({"coils": [tiny]}, at=(0, 0, 20), aperture_averaging=True)
    flux_over_area = moment / (2 * np.pi * np.hypot(0.006, 0.02) ** 3)
    assert reader.read(FINAL).value == pytest.approx(flux_over_area, rel=5e-3)


def test_noise_depends_on_seed_and_place_but_not_on_history():
    sources = {"ambient": [uniform(10)]}
    reader = probe(sources, noise=0.01)
    first = reader.read(FINAL).value
    assert reader.read(SURVEY).value != first
    assert reader.read(FINAL).value == first
    assert probe(sources, noise=0.01, seed=1).read(FINAL).value != first
    values = [probe(sources, at=(x, 0, 0), noise=0.01).read(SURVEY).value for x in range(300)]
    assert np.mean(values) == pytest.approx(10, abs=0.02)
    assert np.std(values) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("domain", ["frequency", "time"])
def test_an_overloaded_reading_is_clipped_and_invalid(domain):
    reading = probe({"coils": [RS101]}, {"domain": domain}, overload=50).read(FINAL)
    assert reading.value == pytest.approx(50)
    assert not reading.valid


@pytest.mark.parametrize(
    ("ambient", "highest_hz", "expected"),
    [
        ([uniform(50)], 1e7, 70.7),
        ([uniform(50)], 1e5, 50),
        ([uniform(50), uniform(50, (1, 0, 0), phase_deg=90)], 1e5, 70.7),
        ([uniform(50, burst={"on_s": 1e-5, "period_s": 0.1})], 1e7, 70.7),
        ([uniform(50, modulation={"frequency_hz": 50, "depth": 0.2})], 1e7, 84.85),
        ([uniform(30), uniform(20, frequency_hz=1.01e5, phase_deg=180)], 1e7, 70.7),
    ],
)
def test_the_time_domain_gives_the_maximum_instantaneous_rms(ambient, highest_hz, expected):
    spec = {"domain": "time", "range_hz": (3e3, highest_hz)}
    reading = probe({"ambient": ambient}, spec).read(FINAL)
    assert reading.value == pytest.approx(expected, rel=2e-3)
    assert max(reading.curve.y) == pytest.approx(reading.value)
    assert reading.valid


def test_the_time_domain_needs_three_axes_at_once():
    with pytest.raises(InputError, match="all three at once"):
        probe({}, {"domain": "time", "axes": 1})


def test_the_elements_point_along_element_axes_and_turn_with_the_head():
    sources = {"ambient": [uniform(5, (0, 3, 4))]}
    spec = {"element_axes": [[0, 0, 1], [1, 1, 0], [1, -1, 0]]}
    for angles, expected in (
        ((0, 0, 0), (4, 4.5**0.5, 4.5**0.5)),
        ((0, 90, 0), (0, 0.5**0.5, 24.5**0.5)),
    ):
        (seen,) = probe(sources, spec, angles=angles).read(FINAL).components
        assert (seen.x, seen.y, seen.z) == pytest.approx(expected, abs=1e-9)


def test_element_axes_that_are_not_at_right_angles_are_refused():
    with pytest.raises(ValueError, match="right angles"):
        probe({}, {"element_axes": [[1, 0, 0], [1, 1, 0], [0, 0, 1]]})


def series(sources, count, request=SURVEY, start_s=0.0):
    """Consecutive readings, as shares of the steady 75.56 A/m."""
    clock = VirtualClock()
    clock.sleep(start_s)
    reader = probe({"coils": [RS101]} | sources, clock=clock)
    return [round(reader.read(request).value / 75.56, 2) for _ in range(count)]


def test_a_short_reading_misses_a_ping_and_a_held_one_does_not():
    pings = {"coils": [RS101 | {"burst": {"on_s": 0.08, "period_s": 0.4}}]}
    assert series(pings, 8, start_s=0.05) == [1, 0, 0, 1, 1, 0, 0, 1]
    assert series(pings, 8, ReadRequest(False, hold_s=0.33), start_s=0.05) == [1] * 8


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"dropouts": [{"at_s": 1.5, "for_s": 2}]}, [1, 1, 0, 1, 1, 1]),
        ({"dropouts": [{"at_s": 2}]}, [1, 1, 0, 0, 0, 0]),
        ({"steps": [{"at_s": 1, "for_s": 1, "every_s": 2, "change_db": -6}]}, [1, 0.5] * 3),
        ({"steps": [{"at_s": 2.5, "for_s": 0.001, "change_db": 20}]}, [1, 1, 10, 1, 1, 1]),
    ],
)
def test_a_reading_holds_the_highest_level_of_its_time(keys, expected):
    assert series(keys, 6, FINAL) == expected


def test_a_wandering_carrier_is_read_where_it_is_strongest():
    sources = {"coils": [RS101], "wander": {"ratio": 1.4, "fall_db": 6, "period_s": 20}}
    clock = VirtualClock()
    clock.sleep(9.9)
    reader = probe(sources, clock=clock)
    for hold_s, hz, level in ((None, 1.4e5, 75.56 * 0.501), (11, 1e5, 75.56)):
        (component,) = reader.read(ReadRequest(False, hold_s=hold_s)).components
        assert (component.frequency_hz, component.magnitude) == pytest.approx((hz, level), 2e-3)
