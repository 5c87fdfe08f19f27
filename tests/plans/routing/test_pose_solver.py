import numpy as np
import pytest

from probes.findings import Refused
from tests import oracles
from tests.geometry import enclosures, rigs
from tests.plans.routing import labs

PAD = oracles.solid_box([100, 100, 12])
AROUND_PAD = [(0, 0, 837), (75, 0, 811), (-75, 0, 811), (0, 75, 811), (0, -75, 800)]
UNDER_CAP = [(40, 0, 850), (-40, 0, 850), (0, 40, 850), (0, -40, 850)]
MAGIC = {"axes": 1, "element_direction": (1.41421, 0, 1)}


@pytest.mark.parametrize("kind", rigs.KINDS)
def test_nothing_turns_where_nothing_need_turn(kind):
    lab = labs.lab(PAD, rigs.kinematics(kind))
    positions, clear = lab.solve(AROUND_PAD)
    assert clear.all()
    assert not positions[..., 3:].any()
    assert lab.pose(positions[:, 0])[0] == pytest.approx(np.array(AROUND_PAD))


@pytest.mark.parametrize(
    ("kind", "shaft", "reached"),
    [
        ("xyz", (0, 0, 1), [False] * 4),
        ("xyz", (0, -1, 0), [True, True, False, True]),
        ("xyz-turntable", (0, 0, 1), [False] * 4),
        ("xyz-turntable", (0, -1, 0), [True] * 4),
        ("xyz-pan-tilt", (0, 0, 1), [True] * 4),
    ],
)
def test_under_an_overhang_each_stage_reaches_what_it_can(kind, shaft, reached):
    lab = labs.lab(enclosures.mushroom(), rigs.kinematics(kind, shaft_direction=shaft))
    positions, clear = lab.solve(UNDER_CAP)
    assert clear.tolist() == reached
    for point, position in zip(np.array(UNDER_CAP)[clear], positions[clear], strict=True):
        assert lab.pose(position)[0][0] == pytest.approx(point, abs=1e-9)
        assert lab.keeps_clear(position)


def test_the_head_tilts_no_further_than_it_must():
    lab = labs.lab(enclosures.mushroom(), rigs.kinematics("xyz-pan-tilt"))
    positions, _ = lab.solve([(90, 0, 850), (40, 0, 850)])
    assert positions[:, 0, 3:].tolist() == [[0, 30], [0, 60]]


def test_a_head_with_little_tilt_uses_all_of_it():
    lab = labs.lab(enclosures.mushroom(), rigs.kinematics("xyz-pan-tilt", {"tilt": (-20, 20)}))
    positions, clear = lab.solve([(95, 0, 850), (40, 0, 850)])
    assert clear.tolist() == [True, False]
    assert positions[0, 0, 3:].tolist() == [0, 20]


@pytest.mark.parametrize(
    "travel",
    [
        {"x": (-5, 200), "y": (-1, 1)},
        {"x": (20, 22), "y": (-200, 0)},
        {"x": (-200, 0), "y": (-1, 1), "turntable": (0, 360)},
    ],
)
def test_a_turntable_brings_every_point_into_a_narrow_travel(travel):
    lab = labs.lab(PAD, rigs.kinematics("xyz-turntable", travel))
    points = np.random.default_rng(0).uniform([-75, -75, 837], [75, 75, 838], (60, 3))
    points = points[np.hypot(*points.T[:2]) > 22]
    positions, clear = lab.solve(points)
    assert clear.all()
    assert lab.pose(positions[:, 0])[0] == pytest.approx(points)


def test_skipping_gives_another_attitude_until_there_is_none():
    lab = labs.lab(PAD, rigs.kinematics("xyz-pan-tilt"))
    found = [lab.solve(AROUND_PAD[0], skip) for skip in range(6)]
    assert all(clear for _, clear in found)
    assert len({tuple(positions[0, 0, 3:]) for positions, _ in found}) == 6
    assert not labs.lab(PAD, rigs.kinematics()).solve(AROUND_PAD[0], skip=1)[1]


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("xyz-turntable", MAGIC),
        ("xyz-pan-tilt", MAGIC),
        ("xyz-pan-tilt", {"axes": 1}),
        ("xyz-pan-tilt", {"axes": 1, "element_direction": (1, 0, 0)}),
    ],
)
def test_a_single_element_takes_three_orthogonal_directions_on_one_point(kind, keys):
    probe = rigs.probe(offset_mm=(0.4, -0.3, 1), **keys)
    lab = labs.lab(PAD, rigs.kinematics(kind), probes=[probe])
    positions, clear = lab.solve(AROUND_PAD)
    assert clear.all()
    for point, stops in zip(AROUND_PAD, positions, strict=True):
        heads = [lab.clearance.kinematics.head(stop) for stop in stops]
        directions = np.array([head.rotation @ probe.element_direction for head in heads])
        directions /= np.linalg.norm(probe.element_direction)
        assert directions @ directions.T == pytest.approx(np.eye(3), abs=0.01)
        for head in heads:
            assert head.to_parent(probe.offset_mm) == pytest.approx(point, abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "travel", "keys"),
    [
        ("xyz", {}, MAGIC),
        ("xyz-turntable", {}, {"axes": 1}),
        ("xyz-turntable", {"turntable": (0, 239)}, MAGIC),
    ],
)
def test_a_stage_that_cannot_turn_a_single_element_says_what_could(kind, travel, keys):
    lab = labs.lab(PAD, rigs.kinematics(kind, travel), probes=[rigs.probe(**keys)])
    with pytest.raises(Refused, match='turned_by = "operator"'):
        lab.solve(AROUND_PAD)


def test_the_240_degrees_that_the_message_asks_for_are_enough_wherever_they_lie():
    kinematics = rigs.kinematics("xyz-turntable", {"turntable": (-5, 235)})
    positions, _ = labs.lab(PAD, kinematics, probes=[rigs.probe(**MAGIC)]).solve(AROUND_PAD[0])
    assert positions[0, :, 3].tolist() == [-5, 115, 235]


def test_elements_that_lie_apart_each_stand_on_the_point_in_turn():
    probe = rigs.probe(element_offsets_mm=((3, 0, 0), (0, 3, 0), (0, 0, 3)))
    positions, _ = labs.lab(PAD, rigs.kinematics(), probes=[probe]).solve((0, 0, 900))
    assert positions[0] == pytest.approx(-3 * np.eye(3))
