import dataclasses

import numpy as np
import pytest

from geometry.offset import offset_surface
from motion.timing import move_time_s
from plans.routing.router import CheckedRoute, Router
from tests import oracles
from tests.geometry import enclosures, rigs
from tests.plans.routing import labs

PAD = oracles.solid_box([100, 100, 12])


def way(lab, start, end, spent_mm=0.0):
    route = lab.router.route(np.array(start, float), np.array(end, float), spent_mm)
    return route and np.array(route.waypoints)


def seconds(lab, waypoints):
    return move_time_s(lab.clearance.kinematics.axes, np.diff(waypoints, axis=0)).sum()


def can_withdraw(lab, position):
    """Whether the probe could be pulled straight out along its shaft, by fcl."""
    centre, shaft = lab.pose([position])
    probe = lab.clearance.probes[0]
    rows = np.vstack([centre, centre + 400 * shaft]), np.vstack([shaft, shaft])
    return oracles.min_gap_mm(lab.meshes, *rows, probe.tip_radius_mm, probe.shaft_radius_mm) > 3


@pytest.mark.parametrize("kind", rigs.KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_routes_about_random_enclosures_keep_clear_and_get_there(kind, seed):
    rng = np.random.default_rng(seed)
    lab = labs.at_random(rng, kind)
    scene = lab.clearance.scene
    surface, _ = offset_surface(scene.enclosure, rng.uniform(14, 30), 12.0, scene.ground)
    positions, clear = lab.solve(rng.choice(surface.vertices_mm, 12))
    travelled = [lab.park]
    for end in positions[clear, 0][:6]:
        waypoints = way(lab, travelled[-1], end)
        if waypoints is None:
            assert not can_withdraw(lab, end)
        else:
            assert waypoints[[0, -1]] == pytest.approx(np.array([travelled[-1], end]))
            travelled += list(waypoints[1:])
    assert len(travelled) > 2
    assert lab.keeps_clear(travelled)
    low, high = lab.clearance.kinematics.travel
    assert ((low <= travelled) & (travelled <= high)).all()


def test_a_clear_move_is_straight_and_no_move_is_one_waypoint():
    lab = labs.lab(PAD, rigs.kinematics())
    assert way(lab, [0, 0, 0], [90, 5, -50]).tolist() == [[0, 0, 0], [90, 5, -50]]
    assert way(lab, [0, 0, 0], [0, 0, 0]).tolist() == [[0, 0, 0]]


def test_crossing_the_eut_costs_little_more_than_going_straight_through_would():
    lab = labs.lab(PAD, rigs.kinematics())
    waypoints = way(lab, [-75, 0, -89], [75, 0, -89])
    assert lab.keeps_clear(waypoints)
    assert seconds(lab, waypoints) < 1.5 * (150 / 50 + 50 / 200)


def test_it_goes_round_what_it_cannot_go_over():
    screen = ([10, 500, 2000], [150, 0, 800])
    lab = labs.lab(PAD, rigs.kinematics(), [screen])
    waypoints = way(lab, [0, 0, -60], [250, 0, -60])
    assert lab.keeps_clear(waypoints)
    assert seconds(lab, waypoints) < 1.6 * (2 * 260 / 50)


def test_it_climbs_out_of_one_deep_cup_and_into_another():
    walls = [([2, 34, 200], [x, 0, 0]) for x in (-16, 16)] + [
        ([30, 2, 200], [0, y, 0]) for y in (-16, 16)
    ]
    parts = [*walls, ([30, 30, 2], [0, 0, 0])]
    cups = sum(
        enclosures.solid_box(size, np.add(at, [x, 0, 0])) for size, at in parts for x in (0, 100)
    )
    lab = labs.lab(cups, rigs.kinematics())
    assert lab.keeps_clear(way(lab, [-50, 0, -80], [50, 0, -80]))


def test_it_gets_out_from_under_a_shelf_that_it_cannot_rise_past():
    shelf, fence = ([400, 400, 20], [0, 0, 1170]), ([10, 300, 100], [90, 0, 800])
    lab = labs.lab(PAD, rigs.kinematics(), [shelf, fence])
    assert lab.keeps_clear(way(lab, lab.park, [0, 0, -63]))
    assert lab.keeps_clear(way(lab, [0, 0, -63], [150, 0, -63]))


def test_it_passes_through_a_gate_whose_lintel_it_cannot_cross():
    posts = [([40, 400, 1200], [x, 0, 0]) for x in (-450, 450)]
    lintel = ([940, 400, 60], [0, 0, 1200])
    lab = labs.lab(PAD, rigs.kinematics(), [*posts, lintel], table=False)
    assert lab.keeps_clear(way(lab, lab.park, [380, 0, -400]))


@pytest.mark.parametrize("kind", rigs.KINDS)
def test_no_route_leads_into_a_closed_enclosure_however_roomy(kind):
    lab = labs.lab(enclosures.hollow([500, 500, 500]), rigs.kinematics(kind))
    inside = np.zeros(len(lab.park))
    assert lab.clearance.at_rest(inside[None])[0]
    assert way(lab, lab.park, inside) is None


def test_no_route_leads_into_or_out_of_an_obstacle_or_beyond_the_travel():
    lab = labs.lab(PAD, rigs.kinematics(), [([500, 500, 500], [400, 0, 800])])
    assert way(lab, lab.park, [400, 0, 0]) is None
    assert way(lab, [400, 0, 0], lab.park, 0.05) is None
    assert way(lab, lab.park, [0, 0, 601]) is None


def test_a_start_that_was_read_back_may_have_spent_its_tolerance_and_no_more():
    lab = labs.lab(PAD, rigs.kinematics())
    assert way(lab, [0, 0, -78.02], lab.park) is None
    assert way(lab, [0, 0, -78.02], lab.park, 0.05) is not None
    assert way(lab, [0, 0, -78.06], lab.park, 0.05) is None


def test_a_start_that_was_read_back_may_be_a_step_beyond_the_travel():
    lab = labs.lab(PAD, rigs.kinematics())
    assert way(lab, [0, 0, 600.004], [0, 0, 0], 0.05).tolist() == [[0, 0, 600], [0, 0, 0]]
    assert way(lab, [0, 0, 600.06], [0, 0, 0], 0.05) is None


def test_the_way_in_from_beyond_the_travel_is_the_shortest_and_is_checked():
    beam = ([50, 50, 5], [300, 0, 1808])
    router = labs.lab(PAD, rigs.kinematics(), [beam]).router
    assert router.way_in(np.array([-802.0, 5, 603])).waypoints == ((-802, 5, 603), (-800, 5, 600))
    assert router.way_in(np.array([300.0, 0, 600])).waypoints == ((300, 0, 600),)
    assert router.way_in(np.array([300.0, 0, 603])) is None
    assert router.way_in(np.array([np.inf, 0, 0])) is None


def test_by_hand_only_the_place_of_rest_is_checked():
    router = Router(labs.lab(PAD, rigs.kinematics()).clearance, by_hand=True)
    left, right, within = np.array([[-75.0, 0, -89], [75, 0, -89], [0, 0, -89]])
    assert len(router.route(left, right).waypoints) == 2
    assert router.route(left, within) is None


def test_a_detour_is_checked_whoever_proposed_it(monkeypatch):
    monkeypatch.setattr("plans.routing.router.find_detour", lambda _, *ends: np.array(ends))
    assert way(labs.lab(PAD, rigs.kinematics()), [-75, 0, -89], [75, 0, -89]) is None


def test_a_checked_route_can_be_neither_made_nor_altered_elsewhere():
    lab = labs.lab(PAD, rigs.kinematics())
    route, crash = lab.router.route(lab.park, np.zeros(3)), ((0, 0, 0), (0, 0, -200))
    with pytest.raises(TypeError):
        CheckedRoute(crash)
    with pytest.raises(TypeError, match="only a Router"):
        CheckedRoute(crash, object())
    with pytest.raises((TypeError, ValueError), match="seal"):
        dataclasses.replace(route, waypoints=crash)
    with pytest.raises(dataclasses.FrozenInstanceError):
        route.waypoints = crash
    with pytest.raises(TypeError):
        route.waypoints[1][2] = -200
