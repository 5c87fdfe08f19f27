"""Seeded scenes for the peak search, their true maxima, and a player that scores a search."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geometry.frames import Frame, aperture_axes, rotation_matrix, unit
from geometry.offset import offset_surface
from geometry.records import Floats
from geometry.scene import Obstacle, Support
from geometry.shapes import Shape, box, joined
from motion.kinematics import Kinematics
from motion.spec import StageSpec
from motion.timing import move_time_s
from plans.domains.candidates import CandidatePoints
from plans.domains.sampled import Lattice, SampledDomain
from plans.domains.surface import surface_domain
from plans.model.eut import AS_IT_STANDS, Configuration, Eut, EutKeys
from plans.routing.clearance import Clearance
from plans.routing.context import ScanContext
from plans.routing.ordering import visiting_order
from plans.routing.pose_solver import PoseSolver
from plans.search.protocol import SearchGenerator, SearchOutcome
from probes import physics
from probes.spec import ProbeSpec
from probes.standard.limits import FINAL_READING_S

FIVE_SIDES = ("top", "front", "back", "left", "right")
PAD_MM = (200.0, 100.0, 10.0)
PAD_TOP_MM = 810.0
D_MEAS_MM = 20.5
SURVEY_READING_S = 0.1

Field = Callable[[Floats], Floats]
"""From points (n, 3) to vectors (n, 3), or to levels (n,)."""

_LINEAR = {"travel_mm": (-9000, 9000), "speed_mm_s": 50, "acceleration_mm_s2": 200}
_ROTARY = {"speed_deg_s": 60, "acceleration_deg_s2": 200}
STAGE = StageSpec.model_validate(
    {
        "driver": "simulated",
        "kinematics": "xyz-pan-tilt",
        "homing": "switches",
        "origin_mm": (0, 0, 0),
        "repeatability_mm": 0.02,
        "axes": {
            **dict.fromkeys("xyz", _LINEAR),
            "pan": {"travel_deg": (-180, 180), **_ROTARY},
            "tilt": {"travel_deg": (0, 120), **_ROTARY},
        },
    }
)
_PROBE = ProbeSpec(
    field="H",
    driver="simulated",
    antenna_size_mm=12,
    axes=3,
    tip_radius_mm=8,
    shaft_radius_mm=4,
    shaft_length_mm=300,
)


@dataclass(frozen=True, eq=False)
class Ground:
    """An enclosure on its support, and the surface about it."""

    shape: Shape
    sides: tuple[str, ...]
    d_meas_mm: float = D_MEAS_MM
    support: Support = "table"
    fineness: float = 12
    """How many of the points that give the truth lie along one `d_meas`."""
    obstacles: tuple[Obstacle, ...] = ()

    @cached_property
    def context(self) -> ScanContext:
        keys = EutKeys(name="EUT", support=self.support)
        scene = Eut(keys, self.shape, self.obstacles).scene(AS_IT_STANDS, Configuration(name=""))
        clearance = Clearance(Kinematics(STAGE, _PROBE.shaft_length_mm), scene, [_PROBE], 2.0)
        return ScanContext(
            keys, PoseSolver(clearance, _PROBE), tolerance_mm=0.025, clearance_mm=2.0
        )

    @cached_property
    def domain(self) -> SampledDomain:
        return surface_domain(self.context, self.d_meas_mm, self.sides)

    @cached_property
    def dense(self) -> CandidatePoints:
        """Far finer than the search's own sites, and with as fine a row along each border."""
        pitch_mm = self.d_meas_mm / self.fineness
        ground = self.context.scene.ground
        fine, _ = offset_surface(self.context.enclosure, self.d_meas_mm, pitch_mm, ground)
        lattice = Lattice(fine.vertices_mm, fine.edges(), np.ones(len(fine.vertices_mm)))
        candidates = SampledDomain(2, lattice, self.domain.classify).candidates
        return candidates[candidates.reached]

    def truth(self, level: Field) -> dict[str, float]:
        """Each side's maximum: the best dense point, then the best of a finer cloud about it."""
        values = level(self.dense.points_mm)
        rows = [np.where(self.dense.sides == side, values, -1).argmax() for side in self.sides]
        cloud_mm = np.random.default_rng(0).uniform(-1, 1, (60, 3)) * self.d_meas_mm / self.fineness
        near = self.domain.locate(self.dense.points_mm[rows, None] + cloud_mm)
        near = CandidatePoints.join([self.dense[rows], near[near.reached]])
        return highest(near, level(near.points_mm))


def highest(candidates: CandidatePoints, values: Floats) -> dict[str, float]:
    return {
        str(side): float(values[candidates.sides == side].max())
        for side in np.unique(candidates.sides)
    }


@dataclass
class Played:
    """A search, run to its end."""

    batches: list[CandidatePoints] = field(default_factory=list)
    choosing_s: list[float] = field(default_factory=list)
    """The CPU time that went into each batch, and lastly into the outcome."""
    outcome: SearchOutcome = field(init=False)
    finals: Floats = field(init=False)
    """The readings at the outcome's peaks."""

    @property
    def readings(self) -> int:
        """Final readings included."""
        return sum(map(len, self.batches)) + len(self.outcome.peaks)


def play(search: SearchGenerator, level: Field, noise: float = 0.0, seed: int = 0) -> Played:
    """Answers each request with `level`, scattered by the relative `noise`."""
    played, random, levels = Played(), np.random.default_rng([seed, 1]), None

    def read(candidates: CandidatePoints) -> Floats:
        return level(candidates.points_mm) * (1 + noise * random.standard_normal(len(candidates)))

    while True:
        began = time.process_time()
        try:
            request = next(search) if levels is None else search.send(levels)
        except StopIteration as end:
            played.outcome = end.value
            break
        finally:
            played.choosing_s.append(time.process_time() - began)
        played.batches.append(request.candidates)
        levels = read(request.candidates)
    played.finals = read(played.outcome.peaks)
    return played


def errors_db(played: Played, level: Field, truth: dict[str, float]) -> list[float]:
    """For each side, the true level at the best final reading against the true maximum."""
    peaks = played.outcome.peaks
    rising = np.argsort(played.finals)
    found = dict(zip(peaks.sides[rising], level(peaks.points_mm)[rising], strict=True))
    return [float(20 * np.log10(found.get(side, 1e-30) / truth[side])) for side in truth]


def machine_time_s(ground: Ground, played: Played) -> float:
    """Straight moves in the router's order, settling and reading, from the first site on."""
    reach = ground.context.solver
    axes, stops = reach.clearance.kinematics.axes, list[Floats]()
    for candidates in [*played.batches, played.outcome.peaks]:
        ends = reach.solve(candidates.points_mm, candidates.normals)[0][:, 0]
        stops += list(
            ends[visiting_order(axes, stops[-1] if stops else ends[0], ends, candidates.normals)]
        )
    finals = len(played.outcome.peaks)
    reading_s = (len(stops) - finals) * SURVEY_READING_S + finals * FINAL_READING_S
    moving_s = float(move_time_s(axes, np.diff(stops, axis=0)).sum())
    return moving_s + len(stops) * STAGE.settle_s + reading_s


def stand() -> Shape:
    """A concave enclosure: a base, a leaning back and a low lip."""
    back = box((70, 10, 90)).moved(Frame(np.array([0.0, 10, 5]), rotation_matrix((-20, 0, 0))))
    lip = box((40, 8, 17)).moved(Frame(np.array([0.0, -30, 0])))
    shape = joined([box((90, 100, 10)), back, lip])
    return shape.moved(Frame(-shape.bottom_centre_mm))


def _loop(centre_mm: Floats, normal: Floats, diameter_mm: float, induced: bool = False) -> Field:
    """A round loop's H or, if `induced`, the pattern of its E."""
    axes = aperture_axes(normal)
    kernel = physics.round_loop_a if induced else physics.round_loop_h
    return lambda points_mm: kernel((points_mm - centre_mm) @ axes, diameter_mm) @ axes.T


def _together(ground: Ground, sources: list[Field], random: np.random.Generator) -> Field:
    """The level of sources in or out of phase, whose own peaks are within 3 dB of each other."""
    points_mm = ground.domain.candidates.points_mm[ground.domain.candidates.reached]
    peaks = np.array([np.linalg.norm(each(points_mm), axis=1).max() for each in sources])
    count = len(sources)
    gains = random.choice([-50, 50], count) * 10 ** (random.uniform(-3, 0, count) / 20) / peaks

    def level(at_mm: Floats) -> Floats:
        total = sum(gain * each(at_mm) for gain, each in zip(gains, sources, strict=True))
        return np.asarray(np.linalg.norm(total, axis=1))

    return level


def _in_pad(random: np.random.Generator, radius_mm: float, depth_mm: float) -> Floats:
    x, y = random.uniform(-1, 1, 2) * (np.array(PAD_MM[:2]) / 2 - radius_mm)
    return np.array([x, y, PAD_TOP_MM - depth_mm])


def _flat_coils(
    random: np.random.Generator, diameters_mm: tuple[float, float], induced: bool = False
) -> list[Field]:
    up = np.array([0.0, 0.0, 1.0])
    return [
        _loop(_in_pad(random, size / 2, random.uniform(2, 6)), up, size, induced)
        for size in random.uniform(*diameters_mm, random.integers(1, 4))
    ]


def coils(ground: Ground, random: np.random.Generator) -> Field:
    """The reference case: one to three coils of 10 to 50 mm, 2 to 6 mm deep in the pad."""
    return _together(ground, _flat_coils(random, (10, 50)), random)


def rings(ground: Ground, random: np.random.Generator) -> Field:
    """Coils of 70 to 96 mm, over which H peaks along a ring."""
    return _together(ground, _flat_coils(random, (70, 96)), random)


def induced_e(ground: Ground, random: np.random.Generator) -> Field:
    """The E of the reference coils: a ring about a null."""
    return _together(ground, _flat_coils(random, (10, 50), induced=True), random)


def electrodes(ground: Ground, random: np.random.Generator) -> Field:
    """One to four charged spheres, 2 to 6 mm deep."""
    centres = [_in_pad(random, 2, random.uniform(2, 6)) for _ in range(random.integers(1, 5))]
    spheres = [lambda at, centre=centre: physics.sphere_e(at - centre, 2.0) for centre in centres]
    return _together(ground, spheres, random)


def opposed_pairs(ground: Ground, random: np.random.Generator) -> Field:
    """The narrowest peaks: three to six pairs of opposed 2 mm coils at any angle, 1 mm deep."""

    def pair() -> Field:
        centre, normal = _in_pad(random, 4, 1), random.standard_normal(3)
        half = 3 * unit([*random.standard_normal(2), 0])
        one, other = _loop(centre + half, normal, 2), _loop(centre - half, normal, 2)
        return lambda at_mm: one(at_mm) - other(at_mm)

    return _together(ground, [pair() for _ in range(random.integers(3, 7))], random)


def under_the_skin(ground: Ground, random: np.random.Generator) -> Field:
    """For any enclosure: one to three coils that face its surface, each as large as fits.

    At a `d_meas` of 20 mm they are up to 50 mm wide and 2 to 6 mm deep; both grow with it.
    """
    candidates, d_mm = ground.domain.candidates, ground.d_meas_mm
    candidates = candidates[candidates.reached]
    tree, angles = KDTree(candidates.points_mm), np.linspace(0, 2 * np.pi, 24)
    sources = []
    for row in random.integers(len(candidates), size=random.integers(1, 4)):
        normal, size_mm = candidates.normals[row], d_mm * random.uniform(0.5, 2.5)
        centre = candidates.points_mm[row] - normal * d_mm * random.uniform(1.1, 1.3)
        rim = np.column_stack([np.cos(angles), np.sin(angles)]) @ aperture_axes(normal)[:, :2].T
        while size_mm > d_mm / 10 and tree.query(centre + rim * size_mm / 2)[0].min() < d_mm:
            size_mm *= 0.8
        sources.append(_loop(centre, normal, size_mm))
    return _together(ground, sources, random)
