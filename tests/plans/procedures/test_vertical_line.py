import numpy as np
import pytest
from pydantic import ValidationError

from tests.plans.procedures.rehearsal import WHY, foreseen, job_of, plan_of, refusal, rehearse

POST = {"box_mm": [100, 100, 1800], "support": "floor"}
MAT = {
    "box_mm": [300, 300, 20],
    "support": "floor",
    "antennas": [{"size_mm": 200, "centre_mm": [0, 0, 10]}],
}
LINE = {"procedure": "vertical-line", "at_mm": [0, -250], "fields": ["E"]}
AVERAGED = LINE | {"average": True, "rationale": WHY}
FIVE = [200, 600, 1000, 1400, 1800]


def bump(at_mm, floor, top=100.0):
    """`top` at one height, and `floor` from some 400 mm away on."""
    return lambda points: floor + (top - floor) * np.exp(-(((points[:, 2] - at_mm) / 130) ** 2))


def test_the_whole_height_is_scanned_from_as_low_as_the_probe_fits():
    scan = rehearse(job_of(POST, LINE), bump(1234, 10))
    survey = scan.positions("survey")
    assert np.allclose(survey[:, :2], [0, -250])
    assert survey[:, 2].min() < 100
    assert survey[:, 2].max() > 1700
    (result,) = scan.results
    assert (result.method, result.value) == ("measured", pytest.approx(100, rel=0.012))
    assert not len(scan.positions("average"))


@pytest.mark.parametrize(("rising", "z_mm"), [(1, 1800), (-1, 10)])
def test_a_maximum_at_either_end_is_found(rising, z_mm):
    """The tip's radius and the clearance make 10 mm."""
    (result,) = rehearse(job_of(POST, LINE), lambda at: 50 + rising * at[:, 2] / 50).results
    assert result.position_mm[2] == pytest.approx(z_mm, abs=0.2)


def test_the_mean_is_over_the_five_heights_and_the_maximum():
    field = bump(800, 60)
    scan = rehearse(job_of(POST, AVERAGED), field)
    assert sorted(scan.positions("average")[:, 2]) == pytest.approx(sorted([*FIVE, 800]), abs=10)
    by_hand = field(np.array([[0, 0, z] for z in [*FIVE, 800]])).mean()
    (result,) = scan.results
    assert result.method == "averaged"
    assert result.ratio == pytest.approx(by_hand / 83, rel=0.003)
    assert result.maximum == pytest.approx(100, rel=0.012)


def test_a_maximum_at_one_of_the_heights_counts_once():
    scan = rehearse(job_of(POST, AVERAGED), bump(1000, 60))
    assert sorted(scan.positions("average")[:, 2]) == FIVE
    assert scan.results[0].value == pytest.approx((100 + 4 * 60) / 5, rel=0.001)


@pytest.mark.parametrize(("floor", "method"), [(38, "averaged"), (37, "measured")])
def test_the_mean_must_reach_half_the_maximum(floor, method):
    """(100 + 4·37.5) / 5 = 50."""
    scan = rehearse(job_of(POST, AVERAGED), bump(1000, floor))
    assert scan.results[0].method == method
    assert ("under half" in scan.said("B.1")) == (method == "measured")


def test_h_is_never_averaged_on_a_line():
    scan = rehearse(job_of(POST, AVERAGED | {"fields": ["E", "H"]}), bump(1000, 60))
    assert {each.field: each.method for each in scan.results} == {"E": "averaged", "H": "measured"}
    assert "B.2" in refusal(POST, AVERAGED | {"fields": ["H"]})


def test_other_heights_are_used_as_given():
    heights = [100, 500, 900, 1100, 1300, 1700]
    scan = rehearse(job_of(POST, AVERAGED | {"heights_mm": heights}), bump(900, 60))
    assert sorted(scan.positions("average")[:, 2]) == heights


@pytest.mark.parametrize(
    "heights", [[300, 700, 1100, 1500], [200, 200, 600, 1000, 1400], [900, 950, 1000, 1050, 1100]]
)
def test_heights_must_be_five_and_span_a_person(heights):
    with pytest.raises(ValidationError, match="five or more"):
        job_of(POST, AVERAGED | {"heights_mm": heights})


def test_the_maximum_stands_if_a_height_cannot_be_reached():
    shelf = {"box_mm": [100, 100, 10], "position_mm": [0, -250, 595]}
    scan = rehearse(job_of(POST, AVERAGED, obstacles=[shelf]), bump(1000, 60))
    assert not len(scan.positions("average"))
    assert scan.results[0].method == "measured"
    assert "cannot stand on 1 of its points" in scan.said("B.2")


def test_the_line_keeps_its_stand_off():
    """1.7 · 12 mm = 20.4 mm from the face at y = -50."""
    assert "5.3.6.1" in refusal(POST, LINE | {"at_mm": [0, -70.3]})
    assert "5.3.6.1" in refusal(POST, LINE | {"at_mm": [0, 0]})
    (task,) = plan_of(job_of(POST, LINE | {"at_mm": [0, -70.4]})).tasks
    assert all(-70.5 < target.position_mm[1] < -70.4 for target in task.survey)


def test_over_a_mat_the_line_starts_where_the_probe_may_be():
    job = job_of(MAT, LINE | {"at_mm": [0, 0]})
    lowest_mm = plan_of(job).tasks[0].strategy.domain.nodes.points_mm[:, 2].min()
    assert lowest_mm == pytest.approx(40.45, abs=0.05)
    assert ("warning", "5.3.6.1") in foreseen(job)


def test_a_line_through_the_table_says_what_it_leaves_out():
    job = job_of({"box_mm": [100, 100, 20]}, LINE | {"at_mm": [200, 100]})
    assert ("warning", "5.3.6.3") in foreseen(job)


@pytest.mark.parametrize(
    ("eut", "keys", "clause"),
    [
        (POST, {"rationale": " "}, "4.4.3"),
        (POST, {"relax": True}, "4.4.4"),
        (MAT, {}, "D.2.2"),
    ],
)
def test_averaging_is_refused_where_the_standard_forbids_it(eut, keys, clause):
    assert clause in refusal(eut, AVERAGED | keys)
