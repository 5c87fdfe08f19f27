import itertools

import numpy as np
import pytest

from motion.timing import move_time_s
from plans.routing.ordering import visiting_order
from tests.geometry import rigs

AXES = rigs.stage().axis_list


def order_of(stops, axes=AXES):
    upward = np.tile([0.0, 0, 1], (len(stops), 1))
    return visiting_order(axes, np.zeros(len(axes)), np.array(stops, float), upward)


def seconds(stops):
    return move_time_s(AXES, np.diff(stops, axis=-2, prepend=0)).sum(axis=-1)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 30, 500])
def test_each_stop_is_visited_once_and_always_in_the_same_order(count):
    stops = np.random.default_rng(count).uniform(-100, 100, (count, 3))
    order = order_of(stops)
    assert sorted(order) == list(range(count))
    assert (stops[::-1][order_of(stops[::-1])] == stops[order]).all()


def test_small_batches_come_within_two_percent_of_the_best_of_all_orders():
    batches = np.random.default_rng(0).uniform(-100, 100, (20, 7, 3))
    best = seconds(batches[:, list(itertools.permutations(range(7)))]).min(axis=1)
    assert sum(seconds(stops[order_of(stops)]) for stops in batches) < 1.02 * best.sum()


@pytest.mark.parametrize("side", [12, 24])
def test_a_shuffled_grid_takes_hardly_longer_than_a_serpentine(side):
    grid = 10.0 * np.array([(x, y, 0) for x in range(side) for y in range(side)])
    stops = np.random.default_rng(0).permutation(grid)
    assert seconds(stops[order_of(stops)]) < 1.03 * (side**2 - 1) * 2 * np.sqrt(10 / 200)


def test_readings_at_one_place_follow_each_other():
    order = order_of([(10, 0, 0), (30, 0, 0), (20, 0, 0)] * 2)
    assert order.tolist() == [0, 3, 2, 5, 1, 4]


def test_the_head_turns_once_for_two_attitudes():
    stops = [(10 * x, 0, 0, 0, tilt) for x in range(20) for tilt in (0, 30)]
    order = order_of(stops, rigs.stage("xyz-pan-tilt").axis_list)
    assert np.count_nonzero(np.diff(np.array(stops)[order, 4])) == 1
