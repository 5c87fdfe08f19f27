"""The induced field of exact sources, against closed forms and a finite-element solution."""

import math

import magpylib
import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.spatial.transform import Rotation

from geometry.enclosure import Enclosure
from geometry.frames import Frame, unit
from geometry.shapes import Shape, box
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.induced.bodies import FLAT, HAND, HEAD, PlacedBody
from scanner.exposure.induced.potential import skin_depth_mm, vector_potential
from scanner.exposure.induced.validation import comparisons
from tests.scanner.exposure.induced.references import (
    ExactField,
    finite_element_peak,
    in_sphere,
    of_wire,
)

SPIRAL = np.linspace(10.84, 21.41, 10)
TURN = np.exp(2j * np.pi * np.linspace(0, 1, 61))
RING = np.column_stack([TURN.real, TURN.imag, 0 * TURN.real])


def h_of(*sources):
    return lambda at_mm: magpylib.getH(sources, at_mm / 1e3, sumup=True).reshape(-1, 3)


def rings(radii_mm, centre_mm):
    place = np.divide(centre_mm, 1e3)
    return h_of(
        *(magpylib.current.Circle(current=1, diameter=r / 500, position=place) for r in radii_mm)
    )


def slab(width_mm):
    """Its top is at z = 0."""
    return Enclosure(box(np.array([width_mm, width_mm, 60.0])), Frame(np.array([0, 0, -60.0])))


def peak(name, field, enclosure, side="top", separation_mm=0.0):
    body, exact = PlacedBody(name, EvaluationSurface(enclosure, separation_mm)), ExactField(field)
    return exact.estimate(body.potential(body.worst(exact, [side]))).max()


def along_a_line(field, reach_mm):
    points_mm = np.outer(np.linspace(0, reach_mm, 101), [1, 0, 0])
    inward = np.tile([0.0, 0, 1], (len(points_mm), 1))
    return np.linalg.norm(vector_potential(points_mm, inward, math.inf, 5000)(field), axis=1).max()


@pytest.mark.parametrize(
    ("radii_mm", "gap_mm", "volts_per_metre"),
    [
        ([20], 2, 0.3006),
        ([20], 5, 0.1891),
        ([20], 10, 0.1113),
        ([50], 5, 0.3006),
        ([50], 20, 0.1352),
        ([175], 50, 0.1734),
        (SPIRAL, 2, 2.0607),
        (SPIRAL, 3, 1.8231),
        (SPIRAL, 5, 1.4411),
        (SPIRAL, 10, 0.8499),
    ],
)
def test_loops_of_one_ampere_at_100_khz_under_a_flat_body(radii_mm, gap_mm, volts_per_metre):
    """The values are those of the elliptic integrals for a loop's vector potential."""
    potential = along_a_line(rings(radii_mm, [0, 0, -gap_mm]), 1.3 * max(radii_mm))
    assert 2 * np.pi * 1e5 * potential == pytest.approx(volts_per_metre, rel=0.01)


def test_the_search_finds_that_peak_at_the_separation():
    found = peak(FLAT, rings([20], [7, -11, -2]), slab(100), separation_mm=3)
    assert found == pytest.approx(0.3010e-6, rel=0.01)


@pytest.mark.parametrize(
    ("corners_mm", "tilt_deg"),
    [
        (20 * RING, 35),
        (np.vstack([20 * RING - [20, 0, 0], 20 * RING[1:] * [-1, 1, 1] + [20, 0, 0]]), 20),
    ],
    ids=["tilted coil", "figure of eight"],
)
def test_it_agrees_with_finite_elements(corners_mm, tilt_deg):
    corners_mm = Rotation.from_euler("x", tilt_deg, degrees=True).apply(corners_mm)
    corners_mm[:, 2] -= corners_mm[:, 2].max() + 6
    wire = magpylib.current.Polyline(current=1, vertices=corners_mm / 1e3)
    found = peak(FLAT, h_of(wire), slab(160))
    assert found == pytest.approx(finite_element_peak(of_wire(corners_mm)), rel=0.03)


def test_a_dipole_beside_a_sphere():
    moment, dipole_m = np.array([1.0, -0.4, 0.7]), np.array([0.01, 0.02, 0.1])
    outward = unit(np.random.default_rng(0).normal([0, 0, 1], 0.5, (30, 3)))
    field = h_of(magpylib.misc.Dipole(moment=moment, position=dipole_m))
    found = np.linalg.norm(vector_potential(80 * outward, -outward, 80, 0)(field), axis=1)
    assert found == pytest.approx(in_sphere(moment, dipole_m, 0.08 * outward), rel=0.01)
    assert in_sphere([1, 0, 0], np.array([0, 0, 0.1]), np.array([[0, 0, 0.08]])) == pytest.approx(
        1e-4
    )


def test_a_sphere_in_a_uniform_field_has_pi_f_b_r():
    found = peak(HEAD, lambda at_mm: np.tile([90.0, 0, 0], (len(at_mm), 1)), slab(100))
    assert found == pytest.approx(mu_0 * 90 * 0.1 / 2, rel=0.01)


def test_only_a_small_body_gets_to_a_coil_at_the_bottom_of_a_recess():
    parts = [box(np.array([120.0, 120, 10]))]
    parts += [box(np.array([20.0, 120, 50])).moved(Frame(np.array([x, 0, 0.0]))) for x in (-50, 50)]
    faces = [part.faces + 8 * number for number, part in enumerate(parts)]
    shape = Shape(np.vstack([part.vertices_mm for part in parts]), np.vstack(faces))
    found = {
        name: peak(name, rings([10], [0, 0, 8]), Enclosure(shape, Frame())) for name in (FLAT, HAND)
    }
    # A flat body 2 mm from that coil would have 0.344 µWb/m. The sphere curves away from it.
    assert 0.15e-6 < found[HAND] < 0.344e-6
    assert found[FLAT] < found[HAND] / 5


def test_a_flat_body_tilts_over_the_edge_towards_a_coil_on_the_top():
    field, enclosure = rings([20], [0, -25, -3]), slab(100)
    inward = unit(np.array([0, -1, 0.97]))
    over_edge_mm = np.array([0, -50, 0]) + np.outer(
        np.linspace(-10, 30, 81), np.cross(inward, [1, 0, 0])
    )
    tilted = vector_potential(over_edge_mm, np.tile(inward, (81, 1)), math.inf, 5000)(field)
    assert peak(FLAT, field, enclosure, "front") >= 0.97 * np.linalg.norm(tilted, axis=1).max()


def test_the_annex_shows_agreement_with_its_closed_forms():
    rows = list(comparisons())
    assert [row.computed for row in rows] == pytest.approx(
        [row.closed_form for row in rows], rel=0.01
    )
    assert rows[0].closed_form == pytest.approx(0.4784e-6, rel=1e-3)


def test_the_skin_depth_in_tissue():
    assert [skin_depth_mm(hz) for hz in (1e5, 1e7)] == pytest.approx([1840, 184], rel=0.01)
