import magpylib
import numpy as np
import pytest
from scipy.constants import mu_0

from probes import physics

LOOPS = {
    "round": (physics.round_loop_h, physics.round_loop_a, (40.0,)),
    "rectangular": (physics.rectangular_loop_h, physics.rectangular_loop_a, (60.0, 24.0)),
}


def places():
    rng = np.random.default_rng(1)
    near_axis = rng.normal(size=(60, 3)) * np.logspace(-9, 0, 60)[:, None] + [0, 0, 7]
    far = rng.normal(size=(50, 3)) * 5000
    points = np.vstack([rng.uniform(-60, 60, (500, 3)), near_axis, far, [[0, 0, 5], [30, 50, 1]]])
    return points[np.abs(points[:, 2]) > 0.5]


def test_loops_agree_with_magpylib():
    corners = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0], [1, 1, 0]])
    oracles = {
        "round": magpylib.current.Circle(current=1, diameter=0.04),
        "rectangular": magpylib.current.Polyline(current=1, vertices=corners * [0.03, 0.012, 0]),
    }
    for shape, (loop_h, _, size) in LOOPS.items():
        expected = oracles[shape].getH(places() / 1000)
        miss = np.linalg.norm(loop_h(places(), *size) - expected, axis=1)
        assert np.all(miss < 1e-3 * np.linalg.norm(expected, axis=1))


def test_the_rs101_loop_gives_its_published_field():
    field = 20 * physics.round_loop_h(np.array([0.0, 0.0, 50.0]), 120.0)
    assert field == pytest.approx([0, 0, 75.56], rel=1e-4)


@pytest.mark.parametrize("shape", LOOPS)
def test_the_curl_of_the_potential_is_the_flux_density(shape):
    loop_h, loop_a, size = LOOPS[shape]
    points, step = places()[:520], 1e-2
    slope = [
        (loop_a(points + step * axis, *size) - loop_a(points - step * axis, *size)) / (2e-3 * step)
        for axis in np.eye(3)
    ]
    pairs = [(1, 2), (2, 0), (0, 1)]
    curl = np.column_stack([slope[i][:, j] - slope[j][:, i] for i, j in pairs])
    expected = mu_0 * loop_h(points, *size)
    miss = np.linalg.norm(curl - expected, axis=1)
    assert np.all(miss < 2e-3 * np.linalg.norm(expected, axis=1))


@pytest.mark.parametrize("shape", LOOPS)
def test_fields_are_finite_on_the_axis_and_on_the_wire(shape):
    loop_h, loop_a, size = LOOPS[shape]
    points = np.array([[0, 0, 0], [20, 0, 0], [30, 0, 0], [30, 12, 0], [30, 99, 0]], dtype=float)
    assert np.isfinite(loop_h(points, *size)).all()
    assert np.isfinite(loop_a(points, *size)).all()


def test_sizes_broadcast_over_a_winding():
    points, diameters = places()[:9], np.array([20.0, 30.0])
    together = physics.round_loop_h(points[:, None], diameters)
    assert together[:, 1] == pytest.approx(physics.round_loop_h(points, 30.0))


def test_a_sphere_gives_its_voltage_times_its_radius_over_distance_squared():
    field = physics.sphere_e(np.array([[0, 30.0, 0], [0, 0, 0], [1, 0, 0]]), 3.0)
    assert field == pytest.approx(np.array([[0, 0.003 / 0.03**2, 0], [0, 0, 0], [0, 0, 0]]))
