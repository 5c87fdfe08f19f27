"""Seeded chargers for the touch-position benchmark, in the EUT frame.

The truth is richer than the fit's model: separate turns of uneven pitch that step sideways as a
spiral's do, a ferrite of real thickness solved from its boundary condition, and an eddy ring that
is off centre. It shares only the fields of single loops with the fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from geometry.antennas import Antenna
from geometry.frames import Frame, rotation_matrix
from geometry.records import Floats
from probes import physics
from probes.standard.limits import FieldName

PAD_MM = np.array([110.0, 110.0, 22.0])
DECLARED_OFF_MM = 0.5
"""The standard deviation of each declared coordinate and size."""

_OMEGA = 2 * np.pi * 127.7e3


@dataclass(frozen=True)
class Loops:
    """Coaxial loops: `sizes` is (n,) of diameters, or (n, 2) of widths and heights."""

    frame: Frame
    sizes: Floats
    heights: Floats
    currents: np.ndarray

    def phasors(self, kind: FieldName, points: Floats) -> np.ndarray:
        local = self.frame.from_parent(points)[:, None] - np.outer(self.heights, [0, 0, 1])
        if self.sizes.ndim == 1:
            each = (physics.round_loop_h if kind == "H" else physics.round_loop_a)(
                local, self.sizes
            )
        else:
            kernel = physics.rectangular_loop_h if kind == "H" else physics.rectangular_loop_a
            each = kernel(local, *self.sizes.T)
        total = self.currents.real @ each + 1j * (self.currents.imag @ each)
        return total @ self.frame.rotation.T * (1 if kind == "H" else -1j * _OMEGA)


@dataclass(frozen=True)
class Scene:
    loops: Sequence[Loops] = ()
    declared: Sequence[Antenna] = ()
    charges: Sequence[tuple[Floats, complex]] = field(default=())
    """Each a place, and a voltage on a sphere of 1 mm radius."""

    def phasors(self, kind: FieldName, points: Floats) -> np.ndarray:
        total = sum((each.phasors(kind, points) for each in self.loops), np.zeros(points.shape))
        for place, volts in self.charges if kind == "E" else ():
            total = total + volts * physics.sphere_e(points - place, 1.0)
        return total

    def magnitude(self, kind: FieldName, points: Floats) -> Floats:
        return np.linalg.norm(self.phasors(kind, points), axis=1)

    def __add__(self, other: "Scene") -> "Scene":
        return Scene(
            [*self.loops, *other.loops],
            [*self.declared, *other.declared],
            [*self.charges, *other.charges],
        )


def ferrite_disc(winding: Loops, diameter: float, gap: float, thickness: float = 1.0) -> Loops:
    """Loops just inside a highly permeable disc that leave no tangential H on its surface."""
    radius, rim = diameter / 2, thickness / 2

    def outline(count: int, inset: float) -> tuple[Floats, Floats]:
        flat = (np.arange(count) + 0.5) / count * (radius - rim)
        turn = np.linspace(0, np.pi, count // 8 + 3)
        angles = np.concatenate([0 * flat, turn, 0 * flat + np.pi])
        along = np.concatenate([flat, 0 * turn + radius - rim, flat[::-1]])
        outward = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
        points = np.outer(along, [1, 0, 0]) + (rim - inset) * outward - [0, 0, gap + rim]
        return points, np.cross([0, 1, 0], outward)

    (surface, tangents), (inside, _) = outline(150, 0.0), outline(75, 0.7 * rim)
    each = physics.round_loop_h(surface[:, None] - inside * [0, 0, 1], 2 * inside[:, 0])
    incident = replace(winding, frame=Frame()).phasors("H", surface).real
    design = np.einsum("nlk,nk->nl", each, tangents)
    currents = np.linalg.lstsq(design, -np.sum(incident * tangents, axis=1), rcond=1e-7)[0]
    return Loops(winding.frame, 2 * inside[:, 0], inside[:, 2], currents)


def _place(rng: Generator, across: float = 8.0) -> Floats:
    """3 to 10 mm under the top."""
    return np.append(rng.uniform(-across, across, 2), PAD_MM[2] - rng.uniform(3, 10))


def _declare(rng: Generator, centre: Floats, outer, inner) -> Antenna:
    def off(true):
        stated = np.asarray(true) + rng.normal(0, DECLARED_OFF_MM, np.shape(true))
        return tuple(stated.tolist()) if stated.ndim else float(stated)

    inner_mm = None if inner is None else off(inner)
    return Antenna(size_mm=off(outer), inner_size_mm=inner_mm, centre_mm=off(centre))


def spiral(
    rng: Generator,
    centre: Floats | None = None,
    outer: float | tuple[float, float] | None = None,
    current: complex = 10.0,
) -> Scene:
    """A declared coil, with an undeclared ferrite (a disc, a wide sheet or none) and eddy ring."""
    centre = _place(rng) if centre is None else centre
    size = np.asarray(rng.uniform(25, 55) if outer is None else outer)
    band = rng.uniform(0.25, 0.65) * size.min()
    count = int(np.clip(band / 2 / rng.uniform(0.8, 1.5), 4, 16))
    inward = (np.arange(count) + 0.5) / count
    inward += rng.normal(0, 0.015) * np.sin(np.pi * inward) + rng.normal(0, 0.05 / count, count)
    sizes = size - band * (inward[:, None] if size.ndim else inward)
    frame = Frame(centre, rotation_matrix([*rng.normal(0, 0.5, 2), 0]))
    winding = Loops(frame, sizes, np.zeros(count), np.full(count, 1 / count))
    step = np.append(rng.normal(0, band / count / 8, 2), 0)
    loops = [
        Loops(
            Frame(centre + sign * step, frame.rotation), sizes[half], winding.heights[half], share
        )
        for sign, half in ((1, slice(0, None, 2)), (-1, slice(1, None, 2)))
        for share in [winding.currents[half]]
    ]
    backing, gap = rng.choice(["disc", "sheet", "none"], p=[0.5, 0.35, 0.15]), rng.uniform(0.7, 2.5)
    if backing == "disc" and not size.ndim:
        loops.append(ferrite_disc(winding, float(size * rng.uniform(1.05, 1.35)), gap))
    elif backing != "none":
        image = rng.uniform(0.3, 1) * winding.currents
        loops.append(Loops(frame, sizes, winding.heights - 2 * gap, image))
    eddy = -rng.uniform(0.02, 0.2) * np.exp(1j * rng.uniform(-0.6, 0))
    beside = Frame(centre + np.append(rng.normal(0, 0.5, 2), 0))
    ring = np.array([size * rng.uniform(1.1, 1.6)])
    loops.append(Loops(beside, ring, -rng.uniform(0, 5, 1), np.array([eddy])))
    driven = [replace(each, currents=current * each.currents) for each in loops]
    return Scene(driven, [_declare(rng, centre, size, size - band)])


def rectangular(rng: Generator) -> Scene:
    return spiral(rng, outer=(rng.uniform(40, 55), rng.uniform(25, 40)))


def no_inner_size(rng: Generator) -> Scene:
    scene = spiral(rng)
    return replace(scene, declared=[scene.declared[0].model_copy(update={"inner_size_mm": None})])


def undeclared(rng: Generator) -> Scene:
    return replace(spiral(rng), declared=[])


def filaments(rng: Generator) -> Scene:
    """One to three single loops, round or rectangular, in or out of phase; some or all declared."""
    count, share_declared = rng.integers(1, 4), rng.choice([0, 0.5, 1])
    scene = Scene()
    for angle in rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(count) / count:
        apart = rng.uniform(15, 25) * (count > 1) * np.array([np.cos(angle), np.sin(angle), 0])
        centre = _place(rng, 3) + apart
        size = rng.uniform(18, 48, rng.choice([1, 2], p=[0.65, 0.35])).squeeze()
        current = rng.uniform(150, 300) * rng.choice([1, -1, 1j], size=1)
        stated = tuple(size.tolist()) if size.ndim else float(size)
        declared = [Antenna(size_mm=stated, centre_mm=centre.tolist())]
        loop = Loops(Frame(centre), np.array([size]), np.zeros(1), current)
        scene += Scene([loop], declared if rng.uniform() < share_declared else [])
    return scene


def filaments_and_electrode(rng: Generator) -> Scene:
    return filaments(rng) + electrode(rng, 10 ** rng.uniform(0, 1.5))


def one_wire(rng: Generator) -> Scene:
    """A single loop, declared as a broad winding."""
    centre, size = _place(rng), rng.uniform(25, 50)
    loop = Loops(Frame(centre), np.array([size]), np.zeros(1), np.array([10.0]))
    return Scene([loop], [_declare(rng, centre, 1.1 * size, 0.5 * size)])


def two_coils(rng: Generator) -> Scene:
    """Side by side, in any phase."""
    first, second = (_place(rng, 2) + np.array([x, 0, 0]) for x in (-22, 22))
    other = 10 * rng.uniform(0.3, 1) * np.exp(2j * np.pi * rng.uniform())
    return spiral(rng, first, rng.uniform(25, 38)) + spiral(rng, second, rng.uniform(25, 38), other)


def one_of_two_declared(rng: Generator) -> Scene:
    scene = two_coils(rng)
    return replace(scene, declared=scene.declared[:1])


def double_d(rng: Generator) -> Scene:
    """Two opposed halves, declared as one rectangle."""
    centre, width, height = _place(rng), rng.uniform(40, 70), rng.uniform(30, 50)
    sizes = np.array([width / 2, height]) - np.linspace(1, 10, 6)[:, None]
    halves = [
        Loops(Frame(centre + np.array([sign * width / 4, 0, 0])), sizes, np.zeros(6), amps)
        for sign in (1, -1)
        for amps in [np.full(6, 2.0 * sign)]
    ]
    return Scene(halves, [_declare(rng, centre, (width, height), None)])


def tilted_solenoid(rng: Generator) -> Scene:
    """Declared as a flat coil at its centre that faces up."""
    diameter, length, tilt = rng.uniform(8, 14), rng.uniform(6, 12), rng.uniform(20, 70)
    reach = (diameter * np.sin(np.radians(tilt)) + length * np.cos(np.radians(tilt))) / 2
    centre = np.append(rng.uniform(-8, 8, 2), PAD_MM[2] - reach - rng.uniform(3, 5))
    frame = Frame(centre, rotation_matrix([tilt, 0, rng.uniform(0, 360)]))
    heights = np.linspace(-length / 2, length / 2, 10)
    coil = Loops(frame, np.full(10, diameter), heights, np.full(10, 10.0))
    return Scene([coil], [_declare(rng, centre, diameter, None)])


def hidden_small_coil(rng: Generator) -> Scene:
    """An undeclared 8 mm coil 2 mm under the top, beside a declared one."""
    place = np.append(rng.uniform(-30, 30, 2), PAD_MM[2] - 2)
    current = rng.uniform(2, 10) * np.exp(2j * np.pi * rng.uniform(size=1))
    return spiral(rng) + Scene([Loops(Frame(place), np.array([8.0]), np.zeros(1), current)])


def electrode(rng: Generator, volts: complex = 5.0) -> Scene:
    return Scene(charges=[(_place(rng, 30), volts)])


def electrode_pair(rng: Generator) -> Scene:
    """The two ends of a winding or of a capacitor, in opposite phase."""
    first, angle = _place(rng, 20), rng.uniform(0, 2 * np.pi)
    second = first + rng.uniform(8, 30) * np.array([np.cos(angle), np.sin(angle), 0])
    return Scene(charges=[(first, 10.0), (second, -10 * rng.uniform(0.5, 1))])


def plate(rng: Generator) -> Scene:
    """A square of charge, denser toward its edges."""
    centre, across = _place(rng, 20), rng.uniform(5, 20) * np.cos(np.linspace(0.1, np.pi - 0.1, 14))
    return Scene(charges=[(centre + np.array([x, y, 0]), 0.04) for x in across for y in across])


def charged_winding(rng: Generator) -> Scene:
    """The voltage along a declared winding, from one end's to the other's."""
    centre, outer, along = _place(rng), rng.uniform(25, 55), np.linspace(0, 1, 240)
    inner = outer * rng.uniform(0.35, 0.75)
    radii, angles = (outer + along * (inner - outer)) / 2, 2 * np.pi * 6 * along
    places = centre + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * along])
    volts = 0.1 * (1 + along * rng.uniform(-1.5, 1))
    return Scene([], [_declare(rng, centre, outer, inner)], list(zip(places, volts, strict=True)))


def induced(rng: Generator) -> Scene:
    return spiral(rng, current=300.0)


def coil_and_electrode(rng: Generator) -> Scene:
    """From the one that is barely seen to the other."""
    volts = 10 ** rng.uniform(-0.3, 1.5) * np.exp(2j * np.pi * rng.uniform())
    return induced(rng) + electrode(rng, volts)


def any_of_e(rng: Generator) -> Scene:
    kinds = electrode, electrode_pair, plate, charged_winding, induced, coil_and_electrode
    return kinds[rng.integers(len(kinds))](rng)


def faint(rng: Generator) -> Scene:
    """Any of the sources of E, far too weak for a source fit."""
    scene = any_of_e(rng)
    across = np.linspace(-50, 50, 11)
    above = np.stack(np.meshgrid(across, across, PAD_MM[2] + 20.4), axis=-1).reshape(-1, 3)
    share = 0.05 / scene.magnitude("E", above).max()
    return Scene(
        [replace(each, currents=share * each.currents) for each in scene.loops],
        scene.declared,
        [(place, share * volts) for place, volts in scene.charges],
    )


def real_probe(scene: Scene, rng: Generator) -> Callable[[Floats], Floats]:
    """Reads H averaged over three 12 mm loops, whose gains are each about 0.1 dB off."""
    angles = np.arange(4) * np.pi / 2
    ring = 6 / 2**0.5 * np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
    gains = 10 ** (rng.normal(0, 0.1, 3) / 20)

    def read(points: Floats) -> Floats:
        axes = [
            scene.phasors("H", (points[:, None] + np.roll(ring, axis, 1)).reshape(-1, 3))[:, axis]
            for axis in range(3)
        ]
        return np.linalg.norm(gains * np.reshape(axes, (3, -1, 4)).mean(axis=2).T, axis=1)

    return read
