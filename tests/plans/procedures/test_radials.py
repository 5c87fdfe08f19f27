import numpy as np
import pytest
import shapely
from pydantic import ValidationError

from plans.rules.limb_zones import BESIDE_AN_OBSTRUCTION, SEATED, WALKED_OVER
from tests.plans.procedures.rehearsal import WHY, foreseen, job_of, plan_of, refusal, rehearse

MAT = {"box_mm": [200, 200, 20], "support": "floor"}
RADIALS = {"procedure": "radials", "separation_mm": 100, "fields": ["H"]}
RELAXED = RADIALS | {"relax": True, "rationale": WHY}
ELL = [[-300, -300], [500, -300], [500, 200], [200, 200], [200, 500], [-300, 500]]
HORSESHOE = [[-200, -200], [900, -200], [900, 1500], [750, 1500], [750, 200], [200, 200]]
HORSESHOE += [[200, 1500], [-200, 1500]]


def feet(keys):
    task, _ = plan_of(job_of(MAT, RADIALS | keys)).tasks
    places = {target.side: target.position_mm[:2] for target in task.survey}
    return np.array([places[side] for side in task.strategy.sides])


@pytest.mark.parametrize(("keys", "count"), [({}, 16), ({"count": 24}, 24)])
def test_radials_are_evenly_spaced_from_plus_x_about_the_footprint(keys, count):
    places = feet(keys)
    angles = np.degrees(np.arctan2(places[:, 1], places[:, 0])) % 360
    assert angles == pytest.approx(np.arange(count) * 360 / count, abs=1e-6)
    apart = np.linalg.norm(np.maximum(np.abs(places) - 100, 0), axis=1)
    assert apart == pytest.approx(100, abs=0.002)


@pytest.mark.parametrize("outline", [ELL, ELL[::-1], HORSESHOE])
@pytest.mark.parametrize("separation_mm", [0, 100])
def test_radials_go_round_a_concave_outline(outline, separation_mm):
    places = feet({"outline_mm": outline, "separation_mm": separation_mm})
    polygon, points = shapely.Polygon(outline), shapely.points(places)
    assert len(np.unique(places.round(), axis=0)) == 16
    assert shapely.distance(points, polygon.exterior) == pytest.approx(separation_mm, abs=0.01)
    assert not shapely.contains(polygon.buffer(-0.01), points).any()


def test_the_highest_ratio_is_just_above_the_legs():
    """120 A/m at the floor is 0.89 of 135 A/m; 103 A/m at 85 cm is 1.14 of 90 A/m."""
    scan = rehearse(job_of(MAT, RELAXED | {"fields": ["E", "H"]}), lambda at: 120 - at[:, 2] / 50)
    h = [each for each in scan.results if each.field == "H"]
    worst = max(h, key=lambda each: each.ratio)
    assert (worst.relaxation, worst.position_mm[2]) == (1, pytest.approx(850, abs=1))
    assert worst.ratio == pytest.approx(103 / 90, rel=0.001)
    assert max(each.ratio for each in h if each.relaxation == 1.5) == pytest.approx(
        119.8 / 135, 1e-3
    )
    assert sum(result.side.startswith("radial") for result in h) == 2 * 16
    assert {point.relaxation for point in scan.points if point.field == "E"} == {1}


@pytest.mark.parametrize(
    ("zones", "heights_mm", "factors"),
    [
        (WALKED_OVER, [0, 99.9, 100, 849.9, 850, 1800], [5, 5, 1.5, 1.5, 1, 1]),
        (BESIDE_AN_OBSTRUCTION, [0, 849.9, 850], [1.5, 1.5, 1]),
        (SEATED.above(300), [399.9, 400, 799.9, 800], [5, 1.5, 1.5, 1]),
    ],
)
def test_on_a_border_the_stricter_factor_holds(zones, heights_mm, factors):
    assert zones.factors(np.array(heights_mm)).tolist() == factors


def test_relaxed_results_alone_cannot_pass():
    keys = RELAXED | {"height_mm": 600, "fields": ["E", "H"]}
    scan = rehearse(job_of(MAT, keys), lambda at: 10 - at[:, 2] / 500)
    assert scan.exposure.verdict == "incomplete"
    assert "only relaxed results" in scan.said("4.4.4")


@pytest.mark.parametrize(("rationale", "severity"), [("", "incomplete"), (WHY, "warning")])
def test_short_radials_need_a_rationale(rationale, severity):
    keys = {"height_mm": 1200, "rationale": rationale, "fields": ["E", "H"]}
    job = job_of(MAT, RADIALS | keys)
    assert {found for found, clause in foreseen(job) if clause == "D.2.1"} == {severity}
    assert plan_of(job).tasks[0].strategy.domain.nodes.points_mm[:, 2].max() == 1200


@pytest.mark.parametrize(
    ("keys", "clause"),
    [
        ({"count": 15}, "D.2.1"),
        ({"average": True, "rationale": WHY}, "D.2.2"),
        ({"relax": True}, "4.4.4"),
        ({"separation_mm": 20}, "5.3.6.1"),
    ],
)
def test_what_the_standard_forbids_is_refused(keys, clause):
    assert clause in refusal(MAT, RADIALS | keys)


@pytest.mark.parametrize(
    "outline",
    [[], [[0, 0], [9, 9]], [[0, 0], [5, 5], [9, 9]], [[0, 0], [90, 90], [90, 0], [0, 50]]],
)
def test_an_outline_must_enclose_an_area(outline):
    with pytest.raises(ValidationError, match="three or more corners"):
        job_of(MAT, RADIALS | {"outline_mm": outline})


def test_a_small_gantry_says_what_it_cannot_reach_and_a_hand_can_take_it():
    stage = {"driver": "simulated", "origin_mm": [0, 0, 900], "kinematics": "xyz"}
    rig = {"stage": stage | {"axes": {"z": {"travel_mm": [-900, 0]}}}}
    scan = rehearse(job_of(MAT, RADIALS), lambda at: 10 - at[:, 2] / 500, rig)
    assert "needs 16 radials, up to 180 cm, and has 0 of 16" in scan.said("D.2.1")
    task, _ = plan_of(job_of(MAT, RADIALS | {"by_hand": "beyond-reach"}), rig).tasks
    assert task.context.by_hand
    assert max(target.position_mm[2] for target in task.survey) > 1700
