"""A search's final readings and its record."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.search_scenes import PAD_MM, Ground
from geometry.shapes import box
from plans.domains.surface import surface_domain
from plans.model.eut import Exclusion
from plans.model.feedback import Feedback
from plans.model.target import Observation
from plans.routing.context import Access
from plans.search.maxima import search_budget, search_maxima
from plans.search.protocol import SearchSettings
from tests.plans.search.domains import charge, grid_space
from tests.plans.search.truth import coils_h, db, maximum

TOP = Ground(box(PAD_MM), ("top",))
COIL = coils_h(([-60, 5, 806], 30, 10))


def seek(domain, level, context=None, routed=lambda target: True, **settings):
    """The `Maxima`, and the batches that were asked for."""
    steps = search_maxima(domain, context or TOP.context, SearchSettings(**settings), Feedback())
    batches = [next(steps)]
    while True:
        values = level(np.reshape([target.position_mm for target in batches[-1]], (-1, 3)))
        seen = [
            Observation(True, value) if routed(target) else Observation(False)
            for target, value in zip(batches[-1], values, strict=True)
        ]
        try:
            batches.append(steps.send(seen))
        except StopIteration as end:
            return end.value, [batch for batch in batches if batch]


def plane(beyond_mm, access=Access.UNREACHED, **options):
    """200 mm long from x = 0, with `access` past x = `beyond_mm`."""
    return grid_space(
        (0, 0, 0), (200, 60, 0), access=lambda at: (at[:, 0] > beyond_mm) * int(access), **options
    )


def test_a_clean_search_ends_with_a_final_reading_and_a_record():
    maxima, batches = seek(TOP.domain, COIL)
    assert db(maxima.values[0], maximum(COIL, "top")[0]) == pytest.approx(0, abs=0.1)
    assert not maxima.conclusion.findings
    roles = [{target.role for target in batch} for batch in batches]
    assert roles == [{"survey"}, *[{"refine"}] * (len(batches) - 2), {"final"}]
    (record,) = maxima.conclusion.searches
    assert record.readings == sum(map(len, batches[:-1]))
    assert record.share_reached == {"top": 1}
    assert 20.5 < record.pitch_mm < 1.5 * 20.5
    assert "0.1 dB" in record.stopped


@pytest.mark.parametrize("method", ["adaptive", "raster"])
def test_the_forecast_brackets_what_follows_the_survey(method):
    _, (_, *short, finals) = seek(TOP.domain, COIL, search=method)
    budget = search_budget(TOP.domain, TOP.context, SearchSettings(search=method))
    assert budget.short_readings[0] <= sum(map(len, short)) <= budget.short_readings[1]
    assert budget.full_readings[0] <= len(finals) <= budget.full_readings[1]
    assert len(short) + 1 <= budget.max_batches


def test_of_two_equal_peaks_the_higher_final_reading_counts():
    one, other = charge((50, 30, -20)), charge((150, 30, -20))
    maxima, batches = seek(plane(999), lambda at: one(at) + other(at))
    finals_mm = np.array([target.position_mm for target in batches[-1]])
    assert sorted(finals_mm[:, 0]) == pytest.approx([50, 150], abs=2)
    assert maxima.values.tolist() == [(one(finals_mm) + other(finals_mm)).max()]


@pytest.mark.parametrize("beyond_mm", [190, 150])
def test_the_share_reached_is_measured(beyond_mm):
    maxima, _ = seek(plane(beyond_mm), charge((50, 30, -20)))
    share = maxima.conclusion.searches[0].share_reached["area"]
    assert share == pytest.approx(beyond_mm / 200, abs=0.02)


def test_targets_without_a_route_count_as_unreached():
    def routed(target):
        return target.position_mm[0] < 140

    maxima, _ = seek(plane(999), charge((170, 30, -20)), routed=routed)
    assert maxima.conclusion.searches[0].share_reached["area"] == pytest.approx(0.7, abs=0.07)
    assert maxima.conclusion.searches[0].unsettled == ("area",)


def test_a_maximum_at_the_supports_edge_is_found_and_costs_no_share():
    ground = Ground(box((60, 60, 60)), ("right",))
    maxima, _ = seek(ground.domain, charge((25, 0, 801)), ground.context)
    lowest_mm = 800 + ground.context.solver.room_mm
    assert maxima.candidates.points_mm[0, 2] == pytest.approx(lowest_mm, abs=0.5)
    assert maxima.conclusion.searches[0].share_reached == {"right": 1}


def test_an_excluded_region_is_not_read_and_costs_no_share():
    left = Exclusion(box_mm=(200, 200, 100), position_mm=(-100, 0, 790), rationale="In a wall.")
    context = replace(TOP.context, exclusions=(left,))
    maxima, batches = seek(surface_domain(context, 20.5, ["top"]), COIL, context)
    assert min(target.position_mm[0] for batch in batches for target in batch) > 0
    assert db(maxima.values[0], COIL(np.array([[0, 5, 830.5]]))[0]) == pytest.approx(0, abs=0.1)
    assert maxima.conclusion.searches[0].share_reached == {"top": 1}
    assert not maxima.conclusion.findings


def test_readings_that_all_fail_give_no_maximum():
    maxima, _ = seek(plane(999), lambda at: np.full(len(at), np.nan))
    assert len(maxima.candidates) == 0


def test_a_side_that_is_wholly_out_of_reach_is_not_read():
    maxima, batches = seek(plane(-1), COIL)
    assert not any(batches)
    assert maxima.conclusion.searches[0].share_reached == {"area": 0}
