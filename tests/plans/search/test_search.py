"""What the search promises in any space, and when readings are flat, noisy or missing."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.search_scenes import play
from geometry.records import InputError
from plans.domains.candidates import CandidatePoints
from plans.routing.context import Access
from plans.search.peak_search import PeakSearch, refinement_range
from plans.search.protocol import SearchSettings
from plans.search.refine import MAX_PEAKS
from tests.plans.search.domains import charge, grid_space
from tests.plans.search.truth import db

PLANE = grid_space((-80, -60, 0), (80, 60, 0))
SOURCE = charge((17.3, -9.1, -20))
PEAK = 20_000 / 20**2


def search(domain, level, noise=0.0, hints_mm=None, **settings):
    return play(
        PeakSearch(domain, SearchSettings(**settings), hints_mm=hints_mm).run(), level, noise
    )


def failing_within(radius_mm, of_mm):
    return lambda at: np.where(np.linalg.norm(at - of_mm, axis=1) < radius_mm, np.nan, SOURCE(at))


@pytest.mark.parametrize(
    ("low_mm", "high_mm"),
    [
        ((5, 5, 0), (5, 5, 0)),
        ((-900, 0, 0), (900, 0, 0)),
        ((-80, -60, 0), (80, 60, 0)),
        ((30, 0, 0), (90, 60, 0)),
        ((-30, -30, 0), (30, 30, 40)),
    ],
    ids=["point", "line", "plane", "corner", "volume"],
)
def test_the_maximum_of_any_space_is_found(low_mm, high_mm):
    played = search(grid_space(low_mm, high_mm), SOURCE)
    nearest = np.clip([[17.3, -9.1, -20]], low_mm, high_mm)
    assert db(played.finals.max(), SOURCE(nearest)[0]) > -0.1
    assert not played.outcome.unsettled


def test_each_relaxation_factor_has_its_own_maximum():
    zones = grid_space(
        (-80, -60, 0), (80, 60, 0), relaxation=lambda at: np.where(at[:, 0] > 41, 1.0, 5.0)
    )
    played = search(zones, SOURCE)
    strict = played.outcome.peaks.relaxation == 1
    assert db(played.finals[~strict].max(), PEAK) > -0.1
    assert -0.1 < db(played.finals[strict].max(), SOURCE(np.array([[41, -9.1, 0]]))[0]) <= 0


def test_the_same_readings_bring_the_same_requests():
    one, other = (search(PLANE, SOURCE, noise=0.01) for _ in range(2))
    assert len(one.batches) > 2
    asked = [
        CandidatePoints.join([*each.batches, each.outcome.peaks]).points_mm for each in (one, other)
    ]
    assert np.array_equal(*asked)


def test_nothing_unreachable_is_asked_for():
    def access(at):
        return np.where(np.hypot(at[:, 0] - 20, at[:, 1] + 9) < 15, Access.UNREACHED, 0)

    played = search(grid_space((-80, -60, 0), (80, 60, 0), access=access), SOURCE)
    assert not access(CandidatePoints.join([*played.batches, played.outcome.peaks]).points_mm).any()
    assert db(played.finals.max(), 20_000 / (20**2 + 12.3**2)) > -0.1


def test_an_empty_space_ends_at_once():
    walled = grid_space((0, 0, 0), (40, 0, 0), access=lambda at: np.ones(len(at), dtype=int))
    played = search(walled, SOURCE)
    assert played.readings == 0
    assert played.outcome.stopped == "Nothing could be reached."


@pytest.mark.parametrize(
    ("value", "noise"), [(0, 0), (50, 0), (50, 0.01), (1e-12, 0.01), (0.4, 0.3)]
)
def test_a_featureless_field_settles_soon_and_has_a_final_reading(value, noise):
    played = search(PLANE, lambda at: np.full(len(at), float(value)), noise)
    assert not played.outcome.unsettled
    assert 1 <= len(played.outcome.peaks) <= MAX_PEAKS
    assert played.readings < len(played.batches[0]) + 25


def test_a_very_weak_peak_is_found_as_well_as_a_strong_one():
    played = search(PLANE, lambda at: 1e-9 * SOURCE(at))
    assert db(played.finals.max(), 1e-9 * PEAK) > -0.1


def test_a_field_that_never_steadies_is_given_up_within_the_forecast():
    played = search(PLANE, lambda at: np.full(len(at), 50.0), noise=0.25)
    _, most, batches = refinement_range(PLANE, SearchSettings())
    assert played.outcome.unsettled == ("area",)
    assert "limit of readings" in played.outcome.stopped
    assert sum(map(len, played.batches[1:])) <= most
    assert len(played.batches) - 1 <= batches


@pytest.mark.parametrize("method", ["adaptive", "raster"])
@pytest.mark.parametrize("radius_mm", [12, 1000])
def test_failed_readings_over_the_peak_leave_it_unsettled(method, radius_mm):
    played = search(PLANE, failing_within(radius_mm, (17.3, -9.1, 0)), search=method)
    assert played.outcome.unsettled == ("area",)


@pytest.mark.parametrize("method", ["adaptive", "raster"])
def test_a_failed_reading_far_from_the_peak_does_no_harm(method):
    survey_mm = next(PeakSearch(PLANE, SearchSettings(search=method)).run()).candidates.points_mm
    far_mm = survey_mm[SOURCE(survey_mm).argmin()]
    played = search(PLANE, failing_within(0.1, far_mm), search=method)
    assert not played.outcome.unsettled
    assert db(played.finals.max(), PEAK) > -0.1


def test_a_wrong_hint_only_adds_to_the_survey():
    hint_mm = np.array([[x, 40.0, -20] for x in range(-70, -20)])
    plain, hinted = search(PLANE, SOURCE), search(PLANE, SOURCE, hints_mm=hint_mm)
    survey = KDTree(hinted.batches[0].points_mm)
    assert survey.query(plain.batches[0].points_mm)[0].max() == 0
    assert survey.query(hint_mm * [1, 1, 0])[0].max() <= 10
    assert db(hinted.finals.max(), PEAK) > -0.1


def test_a_raster_is_true_rows_and_columns_and_its_best_point():
    played = search(PLANE, SOURCE, search="raster", pitch_mm=10)
    (grid,) = played.batches
    expected = [(x, y, 0) for x in range(-80, 81, 10) for y in range(-60, 61, 10)]
    assert sorted(map(tuple, grid.points_mm.round(6))) == expected
    assert played.outcome.peaks.points_mm.round(6).tolist() == [[20, -10, 0]]
    assert played.outcome.pitch_mm == 10
    assert "no refinement" in played.outcome.stopped


def test_a_given_pitch_sets_the_survey_and_refinement_follows():
    played = search(PLANE, SOURCE, pitch_mm=20)
    assert len(played.batches[0]) == 9 * 7
    assert db(played.finals.max(), PEAK) > -0.1


def test_a_raster_of_millions_is_refused():
    with pytest.raises(InputError, match="larger pitch_mm"):
        search(PLANE, SOURCE, search="raster", pitch_mm=0.01)
