"""From points to verdicts, with values from the standard."""

from dataclasses import replace

import pytest

from probes.findings import incomplete
from scanner.exposure.cloud import Point
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.exposure.results import shown_ratio
from scanner.exposure.sar import sar_ratio
from scanner.exposure.worst_case import FittedLevel


def point(field, value, **keys):
    base = Point("a", "top", field, "final", (0.0, 0.0, 0.0), value, 1.0)
    return replace(base, **keys)


def verdict(*points, **background):
    return evaluate(points, "uncontrolled", EvaluationContext(**background)).verdict


E = point("E", 8.3)


@pytest.mark.parametrize(
    ("environment", "e", "h"), [("uncontrolled", 83, 90), ("controlled", 170, 180)]
)
def test_a_ratio_of_one_passes_and_anything_above_does_not(environment, e, h):
    def of(e_value, h_value):
        return evaluate([point("E", e_value), point("H", h_value)], environment).verdict

    assert [of(e, h), of(e * 1.0001, h), of(e, h * 1.0001)] == ["pass", "exceeded", "exceeded"]


def test_the_ter_is_elsewhere_plus_the_larger_sum():
    points = [
        point(field, value, transmitter=name, configuration=name)
        for name, e, h in (("A", 41.5, 9), ("B", 8.3, 36))
        for field, value in (("E", e), ("H", h))
    ]
    exposure = evaluate(
        points,
        "uncontrolled",
        EvaluationContext(elsewhere=0.2),
    )
    assert (exposure.total.e_sum, exposure.total.h_sum) == pytest.approx((0.6, 0.5))
    assert exposure.ter == pytest.approx(0.8)


@pytest.mark.parametrize(
    "h",
    [
        [],
        [point("H", 9, role="survey")],
        [point("H", 9, duration_s=0.99)],
        [point("H", 9, findings=(incomplete("", "overloaded"),))],
        [point("H", 9, d_sep_mm=25, d_meas_mm=25.16, tolerance_mm=0.05)],
        [point("H", 9), point("H", 10.2, role="survey")],
        [point("H", 89), point("H", 91, role="refine")],
        [point("H", 9, relaxation=5)],
        [point("H", float("nan"))],
        [point("H", 9), point("H", float("nan"), side="left"), point("E", 1, side="left")],
        [point("H", 9), point("H", 9, side="left")],
    ],
)
def test_doubt_never_becomes_a_pass(h):
    assert verdict(E, *h) == "incomplete"


def test_a_reading_within_the_tolerance_counts_as_at_the_separation():
    assert verdict(E, point("H", 9, d_sep_mm=25, d_meas_mm=25.14, tolerance_mm=0.05)) == "pass"


def test_a_hands_tolerance_does_not_hide_an_excess():
    by_hand = {"d_sep_mm": 20.4, "d_meas_mm": 25.4, "tolerance_mm": 5}
    most = 90 * (20.4 / 25.4) ** 3
    found = [verdict(E, point("H", value, **by_hand)) for value in (0.99 * most, 1.01 * most)]
    assert found == ["pass", "incomplete"]


def test_an_average_needs_five_different_points_and_no_relaxation_beside_it():
    def grid(pitch_mm):
        values = enumerate((100, 70, 70, 70, 70))
        return [point("H", v, role="average", position_mm=(n * pitch_mm, 0, 0)) for n, v in values]

    hand = point("H", 9, side="hand", relaxation=5)
    assert [verdict(E, *grid(50)), verdict(E, *grid(0))] == ["pass", "exceeded"]
    assert verdict(E, *grid(50), hand) == "incomplete"


def test_only_a_fit_bridges_a_larger_distance_and_it_sets_the_level():
    far = point("H", 9, d_sep_mm=0, d_meas_mm=20.4)
    intervals = (80, 70, 60), (120, 100, 89), (120, 100, 91)
    fits = [{far.location: {"": FittedLevel(*ends, (0, 0, 0))}} for ends in intervals]
    verdicts = [verdict(E, far, fits=each) for each in ({}, *fits)]
    assert verdicts == ["incomplete", "pass", "incomplete", "exceeded"]


@pytest.mark.parametrize("role", ["survey", "fit", "reference"])
def test_a_fit_is_never_under_a_valid_reading(role):
    far = point("H", 9, d_sep_mm=0, d_meas_mm=20.4)
    context = EvaluationContext(fits={far.location: {"": FittedLevel(80, 70, 60, (0, 0, 0))}})
    exposure = evaluate([E, far, replace(far, role=role, value=95)], "uncontrolled", context)
    assert (exposure.worst.value, exposure.verdict != "pass") == (95, True)


@pytest.mark.parametrize(
    ("final", "surveyed", "expected"),
    [(5, 7, "pass"), (3, 7, "incomplete"), (30, 42, "incomplete")],
)
def test_only_far_under_the_limit_may_noise_lift_a_survey_reading(final, surveyed, expected):
    assert (
        verdict(point("H", 9), point("E", final), point("E", surveyed, role="survey")) == expected
    )


@pytest.mark.parametrize(("lower", "expected"), [(40, "incomplete"), (50, "exceeded")])
def test_the_intervals_of_transmitters_add_at_both_ends(lower, expected):
    far = [point("H", 9, d_sep_mm=0, d_meas_mm=20.4, configuration=n, transmitter=n) for n in "AB"]
    fits = {one.location: {"": FittedLevel(60, 55, lower, (0, 0, 0))} for one in far}
    others = [point("E", 1, configuration=name, transmitter=name) for name in "AB"]
    assert verdict(*others, *far, fits=fits) == expected


def test_relaxation_is_for_h_alone():
    torso = point("H", 9)
    assert verdict(E, torso, point("H", 134, side="leg", relaxation=1.5)) == "pass"
    assert verdict(E, torso, point("H", 136, side="leg", relaxation=1.5)) == "exceeded"
    assert verdict(E, torso, point("E", 84, side="leg", relaxation=1.5)) == "exceeded"


def test_the_sar_based_ratio_takes_the_larger_term_of_each_component():
    assert sar_ratio(e=[(2e6, 0.3), (5e6, 0.05)], h=[(2e5, 0.1), (2e6, 0.2)]) == pytest.approx(0.45)


def test_a_ratio_over_one_is_never_shown_as_one():
    assert [shown_ratio(each) for each in (1.00004, 1.0, 0.4567)] == ["1.00004", "1.00", "0.457"]
