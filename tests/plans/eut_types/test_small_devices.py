"""Table-top (D.5), wall-mounted (D.4) and hand-held (D.3) devices, and the separation of 4.2."""

import numpy as np
import pytest

from geometry.enclosure import SIDES
from tests.plans.procedures.rehearsal import WHY, foreseen, job_of, plan_of, refusal, rehearse

BOX = {"box_mm": [60, 40, 30]}
H = {"fields": ["H"]}
RELAX = {"relax": True, "rationale": WHY}
TABLE_TOP = {"procedure": "table-top"}


def tasks(keys, eut=BOX, **more):
    return plan_of(job_of(eut, H | keys, **more)).tasks


def layout(tasks):
    """(side, separation, factor) of all that is scanned."""
    return {(t.side, task.strategy.d_sep_mm, t.relaxation) for task in tasks for t in task.survey}


def test_table_top_is_unrelaxed_at_touch_on_all_sides():
    planned = tasks(TABLE_TOP | {"extrapolate": True})
    assert layout(planned) == {(side, 0, 1) for side in SIDES}
    assert all(task.strategy.fitted for task in planned)
    for task in planned:
        table, eut = task.context.scene.support.bounds_mm, task.context.enclosure.bounds_mm
        assert (table[1, 2], eut[0, 2], table[0, 1]) == pytest.approx((800, 800, eut[0, 1]))


def test_table_top_relaxes_hands_and_legs_but_not_the_torso():
    planned = tasks(TABLE_TOP | RELAX | {"legs_mm": 30}, BOX | {"table_thickness_mm": 25})
    hands = {(side, 0, 5) for side in ("top", "back", "left", "right")}
    assert layout(planned) == hands | {("front", 0, 1), ("bottom", 55, 1.5)}


@pytest.mark.parametrize(("level", "verdict"), [(80, "incomplete"), (95, "exceeded")])
def test_touch_position_without_a_fit_never_passes(level, verdict):
    job = job_of(BOX, TABLE_TOP | {"sides": ["top"]})
    scan = rehearse(job, lambda at: level - np.hypot(at[:, 0], at[:, 1]) / 5)
    assert scan.exposure.verdict == verdict
    assert "extrapolate = true" in scan.said("5.3.1")
    assert min(point.d_meas_mm for point in scan.points) >= 20.4


@pytest.mark.parametrize("procedure", ["table-top", "wall-mounted", "hand-held", "wpt"])
@pytest.mark.parametrize(("rationale", "severity"), [("", "incomplete"), (WHY, "warning")])
def test_a_separation_needs_a_rationale(procedure, rationale, severity):
    keys = {"procedure": procedure, "separation_mm": 60, "rationale": rationale, "inquiry": "No. 7"}
    found = foreseen(job_of(BOX, H | keys))
    assert {found for found, clause in found if clause == "4.2"} == {severity}


@pytest.mark.parametrize(
    ("environment", "inquiry", "needed"),
    [("uncontrolled", "", True), ("uncontrolled", "No. 7", False), ("controlled", "", False)],
)
def test_a_consumer_charger_at_a_distance_needs_an_inquiry(environment, inquiry, needed):
    keys = {"procedure": "wpt", "separation_mm": 60, "rationale": WHY, "inquiry": inquiry}
    found = foreseen(job_of(BOX, H | keys, environment=environment))
    assert (("incomplete", "C.2.2") in found) is needed


def test_a_chosen_separation_that_the_probe_cannot_keep_is_refused():
    assert "5.3.6.1" in refusal(BOX, TABLE_TOP | {"separation_mm": 10})


@pytest.mark.parametrize(("gap_mm", "too_near"), [(100, False), (99, True)])
def test_support_equipment_stands_10_cm_apart(gap_mm, too_near):
    supply = {"box_mm": [40, 40, 20], "position_mm": [30 + gap_mm + 20, 0, 800]}
    job = job_of(BOX, H | TABLE_TOP, obstacles=[supply])
    assert (("warning", "D.5.1") in foreseen(job)) is too_near


@pytest.mark.parametrize(("built_in", "z_mm"), [(False, 800), (True, 720)])
def test_the_table_is_80_cm_high_unless_the_device_is_built_in(built_in, z_mm):
    upright, _ = tasks(TABLE_TOP | {"built_in": built_in}, BOX | {"position_mm": [0, 0, 720]})
    assert upright.context.enclosure.bounds_mm[0, 2] == z_mm
    assert ("800 mm above the floor" in upright.info.setup.placement.prompt) is not built_in


@pytest.mark.parametrize("eut", [BOX, BOX | {"support": "wall", "position_mm": [0, 0, 1200]}])
def test_nothing_is_measured_toward_the_wall(eut):
    (task,) = tasks({"procedure": "wall-mounted"}, eut)
    assert task.context.scene.against_wall
    assert layout([task]) == {(side, 0, 1) for side in SIDES if side != "back"}
    assert max(target.position_mm[1] for target in task.survey) < 20


def test_on_a_wall_head_and_torso_may_keep_further_away_than_hands():
    planned = tasks({"procedure": "wall-mounted", "torso_mm": 100, "sides": ["front"]} | RELAX)
    assert layout(planned) == {("front", 0, 5), ("front", 100, 1)}


@pytest.mark.parametrize(("scans", "z_mm"), [("body", 1300), ("object", 1000)])
def test_a_hand_held_device_is_scanned_all_around_at_its_height(scans, z_mm):
    planned = tasks({"procedure": "hand-held", "scans": scans})
    assert layout(planned) == {(side, 0, 1) for side in SIDES}
    assert [task.context.enclosure.bounds_mm[:, 2].mean() for task in planned] == [z_mm, z_mm]


def test_on_the_table_it_lies_on_three_orthogonal_axes():
    planned = tasks({"procedure": "hand-held", "on_table": True})
    extents = [np.ptp(task.context.enclosure.bounds_mm, axis=0)[2] for task in planned]
    assert extents == pytest.approx([30, 40, 60])
    for task in planned:
        enclosure = task.context.enclosure
        (down,) = set(SIDES) - set(task.strategy.sides)
        assert enclosure.direction_of(down) == pytest.approx([0, 0, -1])
        assert enclosure.bounds_mm[0, 2] == pytest.approx(800)


def test_an_object_scanner_relaxes_its_grip_and_keeps_an_unrelaxed_result():
    grip = {"box_mm": [20, 40, 30], "position_mm": [-20, 0, 0]}
    keys = {"procedure": "hand-held", "scans": "object", "grip": grip, "torso_mm": 80}
    held = {(side, 0, 5) for side in SIDES if side != "right"}
    assert layout(tasks(keys | RELAX)) == held | {(side, 80, 1) for side in SIDES}


@pytest.mark.parametrize(
    ("keys", "clause"),
    [
        (TABLE_TOP | {"average": True, "rationale": WHY}, "4.4.3"),
        (TABLE_TOP | {"relax": True}, "4.4.4"),
        (TABLE_TOP | RELAX | {"sides": ["top"]}, "4.4.4"),
        (TABLE_TOP | {"legs_mm": 50}, "D.5.1"),
        ({"procedure": "wall-mounted", "torso_mm": 50}, "4.4.4"),
        ({"procedure": "hand-held"} | RELAX, "D.3.1"),
        ({"procedure": "hand-held", "scans": "object", "on_table": True}, "D.3.1"),
    ],
)
def test_an_allowance_that_is_not_granted_is_refused(keys, clause):
    assert clause in refusal(BOX, keys)
