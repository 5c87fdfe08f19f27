import magpylib
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.constants import mu_0
from scipy.special import ellipe, ellipk

from probes.simulation.sources import Sources, phasors
from tests.probes.simulation.finite_elements import Solid, Solution

HZ = 127_700
DRIVEN = {"current_a": 1, "frequency_hz": HZ}
PAD_COIL = {"size_mm": 43, "inner_size_mm": 21, "centre_mm": [0, 0, 9], "turns": 10} | DRIVEN
PAD_TURNS = [(diameter, 9, 1) for diameter in np.linspace(43, 21, 10)]
FERRITE = Solid(50, 0.5, 7.8, permeability=1000)
METAL = Solid(70, 0.1, 5, conductivity=3.5e7)
BARE_A_M = 600
"""The highest H of the bare pad, 3 mm above its coil."""


def sheets(*solids):
    keys = {"ferrite_sheets": [], "metal_sheets": []}
    for solid in solids:
        sheet = {"size_mm": solid.diameter, "thickness_mm": solid.height}
        kind = "metal_sheets" if solid.conductivity else "ferrite_sheets"
        keys[kind].append(sheet | {"centre_mm": [0, 0, solid.z]})
    return keys


def in_plane(*places):
    return np.array([[r, 0.0, z] for r, z in places])


def size(field):
    return np.linalg.norm(field, axis=-1)


def error_db(sources, field, points, expected):
    return np.abs(20 * np.log10(size(phasors(sources, field, points)[HZ]) / size(expected))).max()


@pytest.mark.parametrize(
    ("keys", "diameters", "heights"),
    [
        ({"inner_size_mm": 20}, np.linspace(40, 20, 6), np.zeros(6)),
        ({"length_mm": 30}, np.full(6, 40), np.linspace(-15, 15, 6)),
    ],
)
def test_a_spiral_and_a_solenoid_agree_with_magpylib(keys, diameters, heights):
    coil = {"size_mm": 40, "centre_mm": [0, 0, 0], "turns": 6} | DRIVEN | keys
    points = np.random.default_rng(0).uniform(-40, 40, (30, 3))
    expected = sum(
        magpylib.current.Circle(current=1, diameter=d / 1e3, position=(0, 0, z / 1e3)).getH(
            points / 1e3
        )
        for d, z in zip(diameters, heights, strict=True)
    )
    assert phasors(Sources(coils=[coil]), "H", points)[HZ] == pytest.approx(expected, 1e-3, 1e-3)


@pytest.mark.parametrize(("solids", "within_db"), [([METAL], 0.2), ([FERRITE, METAL], 0.6)])
def test_a_backed_spiral_agrees_with_finite_elements(solids, within_db):
    sources, oracle = Sources(coils=[PAD_COIL], **sheets(*solids)), Solution(PAD_TURNS, solids, HZ)
    points = in_plane((2, 12), (12, 12), (20, 12), (30, 12), (40, 6), (10, 32), (60, 10))
    assert error_db(sources, "H", points, oracle.h(points)) < within_db
    assert error_db(sources, "E", points[:4], oracle.e(points[:4])) < within_db
    behind = in_plane((10, 0), (25, 0))
    assert size(phasors(sources, "H", behind)[HZ] - oracle.h(behind)).max() < 0.005 * BARE_A_M


def test_a_wound_rod_agrees_with_finite_elements():
    coil = {"size_mm": 10, "length_mm": 18, "turns": 10, "centre_mm": [0, 0, 0]} | DRIVEN
    rod = {"cylinder_mm": [8, 60], "centre_mm": [0, 0, 0]}
    turns = [(10, z, 1) for z in np.linspace(-9, 9, 10)]
    oracle = Solution(turns, [Solid(8, 60, 0, permeability=1000)], HZ)
    points = in_plane((11, 0), (11, 15), (11, 30), (2, 36), (30, 10), (5, 60))
    sources = Sources(coils=[coil], ferrite_rods=[rod])
    assert error_db(sources, "H", points, oracle.h(points)) < 0.6
    assert error_db(sources, "E", points, oracle.e(points)) < 0.6


@pytest.mark.slow
def test_the_leakage_of_a_pad_with_a_phone_agrees_with_finite_elements():
    receiver = {"size_mm": 42, "inner_size_mm": 22, "centre_mm": [0, 0, 13.2]}
    coils = [PAD_COIL, PAD_COIL | receiver | {"current_a": 0.7, "phase_deg": -115}]
    lagging = 0.7 * np.exp(-1j * np.radians(115))
    turns = PAD_TURNS + [(diameter, 13.2, lagging) for diameter in np.linspace(42, 22, 10)]
    phone = Solid(48, 0.5, 14.2, permeability=1000), Solid(66, 0.5, 15.7, conductivity=3.5e7)
    sources = Sources(coils=coils, **sheets(FERRITE, METAL, *phone))
    oracle = Solution(turns, [FERRITE, METAL, *phone], HZ)
    gap, behind = in_plane((36, 16), (36, 12), (40, 10)), in_plane((2, 20), (20, 20), (10, 0))
    assert error_db(sources, "H", gap, oracle.h(gap)) < 1
    assert size(phasors(sources, "H", behind)[HZ] - oracle.h(behind)).max() < 0.005 * BARE_A_M


@pytest.mark.parametrize(("kind", "image_a"), [("ferrite_sheets", 1), ("metal_sheets", -1)])
def test_a_wide_tilted_rectangle_acts_as_a_mirror(kind, image_a):
    normal = np.array([1, 2, 2]) / 3
    coil = {"size_mm": [16, 12], "normal": normal.tolist()} | DRIVEN
    sheet = {"size_mm": [60, 54], "pitch_mm": 3, "centre_mm": [0, 0, 0], "normal": normal.tolist()}
    real = coil | {"centre_mm": (4 * normal).tolist()}
    image = coil | {"centre_mm": (-4 * normal).tolist(), "phase_deg": 90 - 90 * image_a}
    points = 7 * normal + np.random.default_rng(1).uniform(-1.5, 1.5, (10, 3))
    found = phasors(Sources(coils=[real], **{kind: [sheet]}), "H", points)[HZ]
    mirrored = phasors(Sources(coils=[real, image]), "H", points)[HZ]
    in_air = phasors(Sources(coils=[real]), "H", points)[HZ]
    assert np.all(size(found - mirrored) < 0.15 * size(in_air - mirrored))


@pytest.mark.parametrize("capacitance_f", [None, 2e-5])
def test_a_loaded_loop_carries_the_current_that_maxwells_formulas_give(capacitance_f):
    radius_m, apart_m, wire_m, load_ohm, omega = 0.02, 0.005, 0.15e-3, 0.05, 2 * np.pi * HZ
    k2 = 4 * radius_m**2 / (4 * radius_m**2 + apart_m**2)
    mutual_h = mu_0 * radius_m * ((2 - k2) * ellipk(k2) - 2 * ellipe(k2)) / np.sqrt(k2)
    self_h = mu_0 * radius_m * (np.log(8 * radius_m / wire_m) - 1.75)
    series = (
        load_ohm + 1j * omega * self_h + (1 / (1j * omega * capacitance_f) if capacitance_f else 0)
    )
    current_a = -1j * omega * mutual_h / series
    loaded = {"size_mm": 40, "centre_mm": [0, 0, 5], "load_ohm": load_ohm}
    sources = Sources(
        coils=[{"size_mm": 40, "centre_mm": [0, 0, 0]} | DRIVEN],
        loaded_coils=[loaded | {"capacitance_f": capacitance_f}],
    )
    on_axis = radius_m**2 / (2 * (radius_m**2 + apart_m**2) ** 1.5) + current_a / (2 * radius_m)
    assert phasors(sources, "H", [0, 0, 5])[HZ][0, 2] == pytest.approx(on_axis, rel=5e-3)


def test_a_lightly_loaded_coil_takes_the_voltage_that_ferrite_and_metal_leave_it():
    load_ohm, radius_mm = 1e3, 15
    loaded = {"size_mm": 2 * radius_mm, "centre_mm": [0, 0, 14], "load_ohm": load_ohm}
    keys = {"coils": [PAD_COIL], **sheets(FERRITE, METAL)}
    induced = Solution(PAD_TURNS, [FERRITE, METAL], HZ).e(in_plane((radius_mm, 14)))[0, 1]
    current_a = induced * 2 * np.pi * radius_mm / 1e3 / load_ohm
    beside_wire = [radius_mm + 0.05, 0, 14]
    with_it, without = (
        phasors(Sources(**keys, loaded_coils=coils), "H", beside_wire)[HZ][0, 2]
        for coils in ([loaded], [])
    )
    ring = magpylib.current.Circle(current=1, diameter=2 * radius_mm / 1e3, position=(0, 0, 0.014))
    expected = current_a * ring.getH(np.array(beside_wire) / 1e3)[2]
    assert with_it - without == pytest.approx(expected, rel=10 ** (0.6 / 20) - 1)


def test_eddy_currents_shield_a_harmonic_better_than_a_slow_field():
    slow = PAD_COIL | {"frequency_hz": 3e3, "harmonics": [{"order": 41, "level_db": 0}]}
    found = phasors(Sources(coils=[slow], **sheets(METAL)), "H", in_plane((10, 0)))
    for hz, field in found.items():
        expected = Solution(PAD_TURNS, [METAL], hz).h(in_plane((10, 0)))
        assert size(field - expected) < 0.005 * BARE_A_M
    assert size(found[3e3]) > 5 * size(found[123e3])


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"coils": [PAD_COIL | {"length_mm": 5}]}, "a coil for each layer"),
        ({"coils": [PAD_COIL | {"inner_size_mm": 50}]}, "larger than size_mm"),
        ({"coils": [PAD_COIL | {"inner_size_mm": [9, 9]}]}, "as size_mm is given"),
        ({"metal_sheets": [{"size_mm": 900, "centre_mm": [0, 0, 0], "pitch_mm": 1}]}, "a larger"),
    ],
)
def test_an_impossible_part_is_refused(keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        Sources(**keys)
