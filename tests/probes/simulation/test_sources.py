import magpylib
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from probes.signal.units import MU_0
from probes.simulation.sources import Coil, Sources, phasors, waveform

COIL = {"centre_mm": [0, 0, 0], "size_mm": 120, "turns": 20, "current_a": 1, "frequency_hz": 1e5}
ABOVE = [0, 0, 50]
RS101 = 75.56


def coils(*changes, **others):
    return Sources(coils=[COIL | change for change in changes], **others)


def levels(sources, field="H", **more):
    return {hz: np.linalg.norm(at) for hz, at in phasors(sources, field, ABOVE, **more).items()}


def test_a_tilted_coil_agrees_with_magpylib():
    turn = Rotation.from_euler("xy", [35, -60], degrees=True)
    normal, centre = turn.apply([0, 0, 1]).tolist(), [5, -8, 12]
    oracle = magpylib.current.Circle(
        current=20, diameter=0.12, position=np.array(centre) / 1000, orientation=turn
    )
    points = np.random.default_rng(0).uniform(-150, 150, (50, 3))
    found = phasors(coils({"normal": normal, "centre_mm": centre}), "H", points)[1e5]
    assert found == pytest.approx(oracle.getH(points / 1000), rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("size", [120, [90, 50]])
def test_the_induced_field_obeys_faradays_law(size):
    sources, radius_mm = coils({"size_mm": size}), 25
    angles = np.arange(64) * 2 * np.pi / 64
    outward = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(64)])
    rim = phasors(sources, "E", radius_mm * outward + ABOVE)[1e5]
    emf = (rim * np.cross([0, 0, 1], outward)).sum(axis=1).mean() * 2 * np.pi * radius_mm / 1e3
    radii = radius_mm * np.sqrt((np.arange(50) + 0.5) / 50)
    disc = (radii[:, None, None] * outward + ABOVE).reshape(-1, 3)
    flux = MU_0 * phasors(sources, "H", disc)[1e5][:, 2].mean() * np.pi * (radius_mm / 1e3) ** 2
    assert emf == pytest.approx(-2j * np.pi * 1e5 * flux, rel=1e-3)


def test_sources_of_one_frequency_add_as_phasors_and_others_stay_apart():
    sources = coils(
        {}, {"phase_deg": 90}, {"frequency_hz": 2e5}, {"frequency_hz": 2e5, "phase_deg": 180}
    )
    assert levels(sources) == pytest.approx({1e5: RS101 * 2**0.5, 2e5: 0}, abs=0.01)


def test_a_harmonic_induces_in_proportion_to_its_order():
    sources = coils({"centre_mm": [30, 0, 0], "harmonics": [{"order": 3, "level_db": -20}]})
    h, e = levels(sources), levels(sources, "E")
    assert h[3e5] / h[1e5] == pytest.approx(0.1)
    assert e[3e5] / e[1e5] == pytest.approx(0.3)


def test_a_burst_is_silent_between_its_pulses():
    sources = coils({"burst": {"on_s": 1e-4, "period_s": 4e-4}})
    field = waveform(sources, "H", ABOVE, (np.arange(8000) + 0.5) * 1e-7)[:, 2]
    assert np.sqrt(np.mean(field**2)) == pytest.approx(RS101 / 2, rel=1e-3)
    assert not field[1000:4000].any()
    assert levels(sources)[1e5] == pytest.approx(RS101, rel=1e-3)


def test_modulation_makes_sidebands_whose_sum_a_peak_detector_holds():
    sources = coils({"modulation": {"frequency_hz": 1e3, "depth": 0.5}})
    field = waveform(sources, "H", ABOVE, np.arange(1000) * 1e-6)[:, 2]
    lines = np.abs(np.fft.rfft(field))[99:102] * 2**0.5 / 1000
    assert lines == pytest.approx(RS101 * np.array([0.25, 1, 0.25]), rel=1e-3)
    assert levels(sources)[1e5] == pytest.approx(1.5 * RS101, rel=1e-3)


def test_the_background_neither_drifts_nor_goes_off_with_the_eut():
    sources = coils(
        {},
        ambient=[{"field": "H", "value": 2, "frequency_hz": 2e4}],
        drift={"change": -0.2, "over_s": 100},
    )
    assert levels(sources, at_s=50) == pytest.approx({2e4: 2, 1e5: 0.9 * RS101}, rel=1e-3)
    assert levels(sources, at_s=999)[1e5] == pytest.approx(0.8 * RS101, rel=1e-3)
    assert levels(sources.eut_off()) == {2e4: 2}
    assert levels(sources.eut_off(), "E") == {}


def test_a_burst_longer_than_its_period_is_refused():
    with pytest.raises(ValidationError, match="longer than period_s"):
        Coil(**COIL, burst={"on_s": 2, "period_s": 1})
