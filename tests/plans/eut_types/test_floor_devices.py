"""Floor-standing (D.1) and floor-mounted (D.2) devices."""

import numpy as np
import pytest

from tests.plans.procedures.rehearsal import (
    WHY,
    foreseen,
    job_of,
    parts_of,
    plan_of,
    refusal,
    rehearse,
)


def loop(name, y_mm):
    return {"name": name, "size_mm": [360, 1500], "centre_mm": [0, y_mm, 850], "normal": [0, 1, 0]}


PEDESTAL = {"box_mm": [400, 40, 1620], "support": "floor", "antennas": [loop("first", 0)]}
STANDING = {"procedure": "floor-standing", "separation_mm": 200, "rationale": WHY}
MAT = {"box_mm": [240, 240, 10], "support": "floor"}
MOUNTED = {"procedure": "floor-mounted", "fields": ["H"]}
RELAX = {"relax": True, "rationale": WHY}
SQUARE = [[-200, -200], [200, -200], [200, 200], [-200, 200]]


def gate(aisle_mm, *more):
    """The pedestal, a second one behind it, and any other boxes."""
    second = {"box_mm": PEDESTAL["box_mm"], "position_mm": [0, aisle_mm + 40, 0]}
    eut = PEDESTAL | {"antennas": [loop("first", 0), loop("second", aisle_mm + 40)]}
    return eut, {"configurations": [{"name": "gate", "additions": [second, *more]}]}


def hill(at):
    return 60 + 40 / (1 + ((at[:, 0] - 120) ** 2 + (at[:, 2] - 1200) ** 2) / 250**2)


def test_faces_are_averaged_and_on_other_sides_the_maximum_stands():
    walls = dict.fromkeys(("back", "left", "right"), "It stands in a niche.")
    job = job_of(PEDESTAL, STANDING | {"average": True, "inaccessible": walls})
    scan = rehearse(job, lambda at: 0.9 * hill(at))
    methods = {(each.side, each.field): each.method for each in scan.results}
    assert methods == {
        ("front", "E"): "averaged",
        ("front", "H"): "averaged",
        ("top", "E"): "measured",
        ("top", "H"): "measured",
    }
    line = scan.positions("average", field="E")
    heights = [200, 600, 1000, 1200, 1400, 1800]
    assert line == pytest.approx(np.array([[120, -220, z] for z in heights]), abs=15)
    assert np.unique(scan.positions("average", field="H")[:, 2].round())[[0, -1]].tolist() == [
        850,
        1450,
    ]
    assert scan.exposure.verdict == "pass"


def test_without_averaging_the_e_line_is_still_scanned_over_the_whole_height():
    scan = rehearse(job_of(PEDESTAL, STANDING | {"sides": ["front"]}), hill)
    (peak,) = scan.positions("final", field="E")
    read = scan.positions("refine", field="E")
    line = read[np.linalg.norm(read[:, :2] - peak[:2], axis=1) < 0.1, 2]
    assert line.min() < 100
    assert line.max() > 1700
    assert scan.exposure.verdict == "exceeded"


@pytest.mark.parametrize(
    "lintel", [[], [{"box_mm": [400, 880, 60], "position_mm": [0, 420, 1900]}]]
)
def test_each_pedestal_or_leg_of_a_portal_has_a_grid_on_each_face(lintel):
    eut, more = gate(800, *lintel)
    keys = {"average": True, "sides": ["front", "back"], "fields": ["H"]}
    scan = rehearse(job_of(eut, STANDING | keys, **more), hill)
    planes, counts = np.unique(scan.positions("average")[:, 1].round(), return_counts=True)
    assert (planes.tolist(), counts.tolist()) == ([-220, 220, 620, 1060], [9] * 4)


@pytest.mark.parametrize("average", [False, True])
def test_an_aisle_too_narrow_for_the_separation_is_refused(average):
    eut, more = gate(390)
    assert "aisle" in refusal(eut, STANDING | {"average": average}, **more)["4.2"]


def test_in_situ_the_worst_of_three_installations_counts():
    def coil(current_a):
        source = {"size_mm": 300, "centre_mm": [0, 0, 900], "normal": [0, 1, 0]}
        return {"coils": [source | {"current_a": current_a, "frequency_hz": 58e3}]}

    keys = STANDING | {"in_situ": True, "sides": ["front"], "fields": ["H"]}
    second = {"name": "installation 2", "simulation": coil(30)}
    scan = rehearse(job_of(PEDESTAL, keys, simulation=coil(20), configurations=[second]))
    assert [each.configuration for each in scan.results] == [f"installation {n}" for n in (1, 2, 3)]
    assert scan.exposure.worst.configuration == "installation 2"
    on_axis = 30 * 0.15**2 / (2 * (0.15**2 + 0.22**2) ** 1.5)
    assert scan.exposure.ter == pytest.approx(on_axis / 90, rel=0.012)


def test_installations_multiply_the_jobs_own_configurations():
    keys = STANDING | {"installations": ["A", "B", "C"], "fields": ["H"]}
    parts = parts_of(PEDESTAL, keys, configurations=[{"name": "low"}, {"name": "high"}])
    names = {(part.configuration.name, part.configuration.variant_of) for part in parts}
    assert names == {
        (f"{power}, {candidate}", power) for power in ("low", "high") for candidate in "ABC"
    }


def test_walked_over_the_worst_ratio_is_at_the_ankle_over_the_coil():
    """On its axis, a loop of radius a gives I·a² / 2(a² + z²)^1.5."""
    coil = {"size_mm": 200, "centre_mm": [15, -10, 5], "current_a": 60, "frequency_hz": 125e3}
    job = job_of(MAT, MOUNTED | RELAX | {"separation_mm": 40}, simulation={"coils": [coil]})
    scan = rehearse(job)
    worst = scan.exposure.worst
    assert (worst.relaxation, worst.position_mm) == (1.5, pytest.approx((15, -10, 100), abs=12))
    assert worst.ratio == pytest.approx(60 * 0.01 / (2 * (0.01 + 0.095**2) ** 1.5) / 135, rel=0.012)
    axis = {each.relaxation: each for each in scan.results if each.side == "worst axis"}
    assert {factor: round(each.position_mm[2]) for factor, each in axis.items()} == {
        5: 50,
        1.5: 100,
        1: 850,
    }
    assert scan.positions("survey", side="worst axis")[1:, 2].max() > 1700


def test_a_gantry_too_low_for_the_axis_leaves_that_part_to_the_hand():
    stage = {"driver": "simulated", "origin_mm": [0, 0, 900], "kinematics": "xyz"}
    rig = {"stage": stage | {"axes": {"z": {"travel_mm": [-900, 0]}}}}
    tasks = plan_of(job_of(MAT, MOUNTED | {"by_hand": "beyond-reach"}), rig).tasks
    assert {task.info.part: task.context.by_hand for task in tasks} == {
        "underfoot": False,
        "above": True,
    }


@pytest.mark.parametrize(("height_mm", "factor"), [(79, 5), (80, 1.5), (829, 1.5), (830, 1)])
def test_what_is_stood_on_answers_for_a_zone_that_begins_under_the_probe(height_mm, factor):
    """The probe stays 20.4 mm above the top, so it cannot read a border that is nearer."""
    eut = {"box_mm": [60, 60, height_mm], "support": "floor"}
    underfoot, *_ = plan_of(job_of(eut, MOUNTED | RELAX | {"extrapolate": True})).tasks
    assert (underfoot.strategy.fitted, underfoot.strategy.d_sep_mm) == (True, 0)
    assert {target.relaxation for target in underfoot.survey} == {factor}


@pytest.mark.parametrize(
    ("keys", "top_mm", "factors"),
    [
        ({}, 1800, {1}),
        (RELAX, 1800, {1, 1.5}),
        ({"obstruction": "metallic", "height_mm": 700, "rationale": WHY}, 700, {1}),
        ({"obstruction": "metallic", "height_mm": 700} | RELAX, 1800, {1, 1.5}),
    ],
)
def test_an_obstruction_has_radials(keys, top_mm, factors):
    task, _ = plan_of(job_of(MAT, MOUNTED | {"outline_mm": SQUARE} | keys)).tasks
    nodes = task.strategy.domain.nodes
    assert (len(task.strategy.sides), nodes.points_mm[:, 2].max()) == (16, top_mm)
    assert set(nodes.relaxation) == factors
    assert np.abs(nodes.points_mm[:, :2]).max(axis=1) == pytest.approx(200)


def test_radials_that_would_touch_the_device_are_incomplete():
    job = job_of(MAT, MOUNTED | {"obstruction": "non-metallic"})
    assert ("incomplete", "5.3.1") in foreseen(job)


@pytest.mark.parametrize(
    ("eut", "keys", "clause"),
    [
        (PEDESTAL, STANDING | {"installations": ["A", "B"]}, "5.3.2"),
        (PEDESTAL, STANDING | {"relax": True}, "4.4.4"),
        (PEDESTAL | {"antennas": []}, STANDING | {"average": True}, "B.3"),
        (MAT, MOUNTED | {"average": True, "rationale": WHY}, "D.2.2"),
        (MAT, MOUNTED | {"average": True, "rationale": WHY, "outline_mm": SQUARE}, "D.2.2"),
        (MAT, MOUNTED | {"outline_mm": SQUARE, "height_mm": 900, "rationale": WHY}, "D.2.1"),
        (MAT, MOUNTED | {"obstruction": "metallic", "height_mm": 900}, "D.2.1"),
        (MAT, MOUNTED | {"obstruction": "none", "outline_mm": SQUARE}, "D.2.1"),
    ],
)
def test_what_the_annex_forbids_is_refused(eut, keys, clause):
    assert clause in refusal(eut, keys)
