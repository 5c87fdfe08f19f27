"""Seeded scenes, judged by counts and errors. The search was tuned on none of these seeds."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks import search_scenes as scenes
from benchmarks.operator_time import LIMIT, searched
from benchmarks.search_baselines import grid_and_zoom
from benchmarks.search_scenes import FIVE_SIDES, PAD_MM, Ground, errors_db, play
from geometry.frames import Frame
from geometry.io.meshes import read_mesh
from geometry.shapes import box, cylinder, joined
from plans.search.effort import BY_HAND
from plans.search.peak_search import PeakSearch
from plans.search.protocol import SearchSettings
from tests.plans.search.truth import coils_h, db, maximum
from tests.shared import shared_file

pytestmark = pytest.mark.slow

TOP = Ground(box(PAD_MM), ("top",))
AFLOAT = Ground(box(PAD_MM), FIVE_SIDES, support="none")
SEEDS = range(5000, 5015)


def search(ground, level, noise=0.0, seed=0, **options):
    return play(PeakSearch(ground.domain, SearchSettings(), **options).run(), level, noise, seed)


@cache
def reference(seed):
    """One to three coils, in or out of phase, whose levels on their axes are within 3 dB."""
    random, coils = np.random.default_rng(seed), []
    for radius in random.uniform(5, 25, random.integers(1, 4)):
        x, y = random.uniform(-1, 1, 2) * [100 - radius, 50 - radius]
        depth = random.uniform(2, 6)
        on_axis = 1000 * radius**2 / (2 * np.hypot(radius, 20.5 + depth) ** 3)
        wanted = random.choice([-50, 50]) * 10 ** (random.uniform(-3, 0) / 20)
        coils.append(([x, y, 810 - depth], 2 * radius, wanted / on_axis))
    level = coils_h(*coils)
    return level, {"top": maximum(level, "top")[0]}


@pytest.mark.parametrize(("noise", "limit_db"), [(0, 0.1), (0.01, 0.2)])
def test_the_reference_case_takes_under_80_readings(noise, limit_db):
    readings = []
    for seed in SEEDS:
        level, truth = reference(seed)
        played = search(TOP, level, noise, seed)
        assert -limit_db < errors_db(played, level, truth)[0] < 0.01, seed
        assert not played.outcome.unsettled
        readings.append(played.readings)
    assert np.mean(readings) < 80


def test_those_scenes_defeat_a_grid_with_one_zoom():
    errors = [
        errors_db(play(grid_and_zoom(TOP.domain, 28), level), level, truth)[0]
        for level, truth in map(reference, SEEDS)
    ]
    assert min(errors) < -0.3


def test_the_benchmarks_truth_is_the_independent_one():
    level, _ = reference(5001)
    for side, value in AFLOAT.truth(level).items():
        assert db(value, maximum(level, side)[0]) == pytest.approx(0, abs=0.02), side


@pytest.mark.parametrize(("noise", "limit_db"), [(0, 0.1), (0.01, 0.2)])
@pytest.mark.parametrize("sources", [scenes.rings, scenes.induced_e, scenes.electrodes])
def test_ridges_and_e_fields(sources, noise, limit_db):
    for seed in SEEDS[:3]:
        level = sources(TOP, np.random.default_rng(seed))
        played = search(TOP, level, noise, seed)
        assert errors_db(played, level, {"top": maximum(level, "top")[0]})[0] > -limit_db
        assert not played.outcome.unsettled


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_each_of_five_sides_gets_its_own_maximum(seed):
    level, _ = reference(seed)
    truth = {side: maximum(level, side)[0] for side in FIVE_SIDES}
    played = search(AFLOAT, level)
    assert min(errors_db(played, level, truth)) > -0.1
    assert played.readings < 200


def test_by_hand_takes_fewer_readings_and_says_what_that_costs():
    level, truth = reference(5000)
    by_hand = search(TOP, level, effort=BY_HAND)
    assert by_hand.readings < 0.75 * search(TOP, level).readings
    assert errors_db(by_hand, level, truth)[0] > -0.5
    assert "readings by hand" in by_hand.outcome.stopped


def test_a_sliver_of_a_side_in_a_crease_is_searched():
    """Seen from the crease that a 6.3 mm step makes, its edge lies just over 45° from upright."""
    step = box((40, 60, 16.3)).moved(Frame(np.array([-30.0, 0, 0])))
    ground = Ground(joined([box((100, 60, 10)), step]), ("right",))
    level = coils_h(([0, 0, 805], 20, 10))
    sliver = np.array([[-10 + np.sqrt(20.5**2 - 14.3**2), y, 830.6] for y in range(-30, 31)])
    assert set(ground.domain.locate(sliver).sides) == {"right"}
    candidates = ground.domain.candidates[ground.domain.candidates.reached]
    assert db(level(candidates.points_mm).max(), level(sliver).max()) < -10
    assert errors_db(search(ground, level), level, {"right": level(sliver).max()})[0] > -0.1


def test_the_survey_follows_a_crease():
    wall = box((20, 200, 60)).moved(Frame(np.array([-40.0, 0, 0])))
    ground = Ground(joined([box((100, 200, 10)), wall]), FIVE_SIDES)
    crease = [[-30 + 20.5, y, 810 + 20.5] for y in range(-100, 101)]
    survey = next(PeakSearch(ground.domain, SearchSettings()).run()).candidates
    assert KDTree(survey.points_mm).query(crease)[0].max() < 20.5 / 2


def check_any_enclosure(ground):
    level = scenes.under_the_skin(ground, np.random.default_rng(5000))
    played = search(ground, level)
    assert min(errors_db(played, level, ground.truth(level))) > -0.1
    assert not played.outcome.unsettled
    assert played.readings < 200


@pytest.mark.parametrize(
    "ground",
    [
        Ground(cylinder(8, 3), FIVE_SIDES),
        Ground(scenes.stand(), FIVE_SIDES, fineness=8),
        Ground(box((400, 60, 1600)), FIVE_SIDES, 200, "floor", fineness=8),
    ],
    ids=["tag", "stand", "gate"],
)
def test_tiny_concave_and_large_enclosures(ground):
    check_any_enclosure(ground)


def test_a_real_enclosure_with_steps_and_holes():
    path = shared_file("meshes/featuretype.STL")
    shape = read_mesh(path.read_bytes(), path.name).shape("in")
    check_any_enclosure(Ground(shape.moved(Frame(-shape.bottom_centre_mm)), FIVE_SIDES))


def test_a_peak_that_a_search_by_hand_would_miss_is_found_where_it_is_over_the_limit():
    level = scenes.coils(TOP, np.random.default_rng(4))
    at_the_limit = LIMIT / max(TOP.truth(level).values())
    weak, over = (searched(TOP, level, ratio * at_the_limit, BY_HAND, 4) for ratio in (0.5, 1.03))
    assert weak.ratio / 0.5 < 1 / 1.03
    assert over.ratio > 1
