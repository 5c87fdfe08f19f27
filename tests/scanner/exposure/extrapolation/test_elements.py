"""The parts of a source model, against magpylib and against plain differences."""

from dataclasses import replace

import magpylib
import numpy as np
import pytest

from geometry.antennas import Antenna
from geometry.frames import Frame, rotation_matrix
from scanner.exposure.extrapolation.charge import Charge
from scanner.exposure.extrapolation.elements import STEP
from scanner.exposure.extrapolation.ferrite import disc_moments
from scanner.exposure.extrapolation.winding import Winding

POINTS_MM = np.random.default_rng(0).uniform([-40, -40, 22], [40, 40, 50], (20, 3))
LEANING = Frame(np.array([1.0, -2.0, -3.0]), rotation_matrix([5, -8, 30]))
ROUND = Antenna(size_mm=40, inner_size_mm=20, centre_mm=(0, 0, 0))
OBLONG = Antenna(size_mm=(50, 30), centre_mm=(0, 0, 0))


def expected(part):
    return {name: prior.mean for name, prior in part.priors.items()}


def test_a_winding_is_the_mean_of_its_turns():
    winding = Winding("H", ROUND, Frame(), declared=True, depth_mm=5, trust="declared")
    diameters_m = (20 + 20 * (np.arange(100) + 0.5) / 100) / 1e3
    turns = [magpylib.current.Circle(current=0.01, diameter=each) for each in diameters_m]
    for points_mm, nearest_mm in ((POINTS_MM, 20), (POINTS_MM * [0.6, 0.6, 0] + [0, 0, 3], 2)):
        theirs = magpylib.getH(turns, points_mm / 1e3, sumup=True)
        ours = winding.pattern(expected(winding), points_mm, nearest_mm)
        assert np.abs(ours - theirs).max() < 2e-3 * np.abs(theirs).max()


@pytest.mark.parametrize(
    "part",
    [
        Charge(LEANING, 5),
        Charge(LEANING, 5, is_plate=True),
        Winding("H", OBLONG, LEANING, declared=False, depth_mm=5),
        *(
            replace(Winding(field, antenna, LEANING, True, 5, 2.0, "free"), backing=backing)
            for field in "EH"
            for antenna in (ROUND, OBLONG)
            for backing in ("sheet", "disc")
        ),
    ],
)
def test_nudged_patterns_are_those_of_the_nudged_shapes(part):
    shape = {name: prior.mean + 0.1 * prior.sigma for name, prior in part.priors.items()}
    base, *nudged = part.nudged(shape, POINTS_MM, 20)
    assert base == pytest.approx(part.pattern(shape, POINTS_MM, 20), rel=1e-9, abs=1e-20)
    for (name, prior), ours in zip(part.priors.items(), nudged, strict=True):
        plain = part.pattern({**shape, name: shape[name] + STEP * prior.sigma}, POINTS_MM, 20)
        assert np.abs(ours - plain).max() < 0.01 * np.abs(plain - base).max(), name


def test_a_ferrite_disc_much_wider_than_the_loop_mirrors_it():
    """Before a wide, highly permeable plane, a loop has an image with the same current."""
    rings, (moments,) = disc_moments(
        np.array([[20.0]]), np.ones(1), np.array([4.0]), np.array([120.0]), 24
    )

    def loop(current_a, diameter_mm, z_mm):
        return magpylib.current.Circle(
            current=current_a, diameter=diameter_mm / 1e3, position=(0, 0, z_mm / 1e3)
        )

    disc = [
        loop(moment / face, 120 * ring, face / 2 - 4)
        for ring, moment in zip(rings, moments, strict=True)
        for face in (0.1, -0.1)
    ]
    above_m = [0.004, 0, 0.004]
    image = loop(1, 20, -8).getH(above_m)
    assert magpylib.getH(disc, above_m, sumup=True) == pytest.approx(image, rel=0.03, abs=0.1)
