"""What the proofs rest on: each scan's readings, and where it searched."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geometry.offset import offset_surface
from geometry.records import LONGEST_MM, Floats, Mask
from geometry.scene import Scene
from plans.domains.candidates import CandidatePoints
from plans.domains.layout import DomainMap
from plans.model.task_info import ScanTaskInfo
from plans.obligations.model import Obligation, Place, ReadingSet, SpacePlace
from plans.routing.context import Access
from plans.rules.stand_off import min_d_meas_mm
from probes.findings import Location
from probes.spec import ProbeSpec
from probes.standard.frequency_range import FrequencyRange, assessed_range, is_within
from probes.standard.limits import Environment
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Worst
from scanner.exposure.total import least_ter

_REACH = {1: 1.15, 2: 1.15, 3: 1.35}
"""In scales, by the number of dimensions: the longest way that a survey leaves to a reading."""
_RASTER_REACH = 0.2
"""The same for a raster, which does not refine. A small coil then reads at most 0.6 dB low."""
_SAMPLE = 25
_SURFACES = ("surface", "torso-grid")


@dataclass(frozen=True, eq=False)
class ScanEvidence:
    """One scan task with all that it read. Positions are in the lab frame of its `scene`."""

    task: ScanTaskInfo
    probe: ProbeSpec
    scene: Scene
    clearance_mm: float
    domain: DomainMap | None
    """None if it searches nothing, and in a journal of format 1."""
    points: Sequence[Point]
    """Its valid readings, without those that only check the scan."""
    unreached_mm: Floats
    """(n, 3): targets that no route led to."""
    typed: bool = False
    """Whether a person types its readings."""
    broadband: bool = False
    """Whether its probe shows no frequencies."""
    raster: bool = False
    unsettled: Collection[str] = ()
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    """Each side's level at the separation, from a fit or else from the bound."""
    run: str = ""

    @property
    def is_surface(self) -> bool:
        """Whether it searches the evaluation surface."""
        return self.task.procedure in _SURFACES

    @property
    def housing_mm(self) -> float:
        """How near to a solid the probe's centre can come."""
        return self.probe.tip_radius_mm + self.clearance_mm

    @property
    def least_mm(self) -> float:
        """The least `d_meas` that the probe and the rules allow."""
        return max(self.housing_mm, 0.0 if self.task.waiver else min_d_meas_mm(self.task.d_p_mm))

    @property
    def noise(self) -> float:
        """The weakest field that the probe measures; zero for an ideal one."""
        return self.probe.calibration.sensitivity if self.probe.calibration else 0.0

    @cached_property
    def finals(self) -> list[Point]:
        """Its final readings."""
        return [point for point in self.points if point.role == "final"]

    @cached_property
    def positions_mm(self) -> Floats:
        """(n, 3): where `points` were read."""
        return np.reshape([point.position_mm for point in self.points], (-1, 3))

    @cached_property
    def highest(self) -> dict[tuple[str, float], float]:
        """The highest reading of each side and relaxation factor."""
        found: dict[tuple[str, float], float] = defaultdict(float)
        for point in self.points:
            key = point.side, point.relaxation
            found[key] = max(found[key], point.value)
        return dict(found)

    @cached_property
    def d_meas_mm(self) -> float:
        """For a surface: its distance from the enclosure."""
        if self.domain and len(self.domain.nodes):
            nodes = self.domain.nodes
            least_mm = float(nodes.scale_mm.min())
            found_mm = float(np.median(self.scene.enclosure.distance(nodes.points_mm[:_SAMPLE])))
            # The least scale is the exact figure, unless all of the survey is sparse.
            return round(least_mm, 4) if least_mm < found_mm + 0.01 else round(found_mm, 2)
        surveyed = [point.d_meas_mm or 0.0 for point in self.points if point.role == "survey"]
        return float(np.median(surveyed)) if surveyed else self.least_mm

    @cached_property
    def nodes(self) -> CandidatePoints:
        """The points of its search domain.

        Where a journal has none, the readings stand in. Its findings then say what was not reached.
        """
        if self.domain:
            return self.domain.nodes
        points = [] if self.task.procedure == "points" else self.points
        scale_mm = 1.3 * self.d_meas_mm if self.is_surface else LONGEST_MM
        return CandidatePoints(
            points_mm=self.positions_mm[: len(points)],
            normals=np.zeros((len(points), 3)),
            sides=np.array([point.side for point in points], dtype=str),
            relaxation=np.array([point.relaxation for point in points]),
            scale_mm=np.full(len(points), scale_mm),
            access=np.full(len(points), Access.REACHED, dtype=np.int64),
        )

    @cached_property
    def searched(self) -> Mask:
        """The nodes where the search has ruled out a field above its final reading."""
        nodes = self.nodes
        if not self.points or not len(nodes):
            return np.zeros(len(nodes), dtype=bool)
        reach = _REACH[self.domain.dimensions] if self.domain else 1.0
        reach_mm = (_RASTER_REACH if self.raster else reach) * nodes.scale_mm
        gap_mm = KDTree(self.positions_mm).query(nodes.points_mm)[0]
        searched = nodes.reached & (gap_mm <= reach_mm + self.task.tolerance_mm)
        if len(self.unreached_mm):
            searched &= gap_mm < KDTree(self.unreached_mm).query(nodes.points_mm)[0]
        ended = np.zeros(len(nodes), dtype=bool)
        for side, factor in {(point.side, point.relaxation) for point in self.finals}:
            if side not in self.unsettled:
                ended |= (nodes.sides == side) & (nodes.relaxation == factor)
        return np.asarray(searched & ended)

    @cached_property
    def sparse_gap_mm(self) -> float:
        """For a sparse survey of a surface, the longest way from a searched node to a reading."""
        sparse = self.searched & (self.nodes.scale_mm > self.d_meas_mm + 0.01)
        if not (self.domain and self.is_surface and sparse.any()):
            return 0.0
        return float(KDTree(self.positions_mm).query(self.nodes.points_mm[sparse])[0].max())

    @cached_property
    def settled(self) -> CandidatePoints:
        """The searched nodes, and the points on the edge of the probe's reach beside them."""
        nodes, scanned = self.nodes, self.nodes.access <= Access.UNREACHED
        if not self.domain or not scanned.any():
            return nodes[self.searched]
        borders_mm = self.domain.borders_mm
        rows = np.flatnonzero(scanned)[KDTree(nodes.points_mm[scanned]).query(borders_mm)[1]]
        edge = replace(nodes[rows], points_mm=borders_mm)[self.searched[rows]]
        return CandidatePoints.join([nodes[self.searched], edge])

    @cached_property
    def abandoned(self) -> Mask:
        """The nodes that the probe can reach, on a side that has no final reading."""
        ended = [point.side for point in self.finals]
        return np.asarray(self.nodes.reached & ~np.isin(self.nodes.sides, ended))

    def includes(self, side: str) -> bool:
        """Whether any of that side is in its search domain."""
        return bool(np.any((self.nodes.sides == side) & (self.nodes.access != Access.OUTSIDE)))

    def in_lab(self, points_mm: Floats, scene: Scene) -> Floats:
        """Points (n, 3) about the EUT in another scene, in this scan's lab frame."""
        return self.scene.enclosure.frame.to_parent(scene.enclosure.frame.from_parent(points_mm))


@dataclass(frozen=True, eq=False)
class EvidenceSet:
    """All the evidence for one verdict."""

    obligations: Sequence[Obligation]
    scans: Sequence[ScanEvidence]
    environment: Environment
    inquiries: Mapping[str, str]
    """For each assessment, its reference of an inquiry to ISED, or an empty text."""
    results: Sequence[Worst] = ()
    elsewhere: float = 0.0
    """The sum of the ratios of transmitters that were assessed elsewhere."""
    planned: bool = False
    """Whether the scans are only planned: each target then stands for a final reading of zero."""
    _surfaces: dict[Hashable, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def is_exceeded(self) -> bool:
        """Whether the results are over the limit as they stand."""
        return least_ter(self.results, self.elsewhere) > 1

    def scans_by_range(self, obligation: Obligation) -> list[list[ScanEvidence]]:
        """The scans of an obligation's configuration and field, for each probe's frequency range.

        The ranges are those of its own assessment's rig. Another run's probe may cover several.
        """
        where = obligation.where
        of_field = [scan for scan in self.scans if scan.task.field == where.field]
        scans = [scan for scan in of_field if _same_set_up(scan, obligation)]
        runs = [scan.run for scan in scans if scan.task.assessment == where.assessment]
        run = next(iter([*runs, *(scan.run for scan in scans)]), "")
        ranges = {span for scan in of_field if scan.run == run for span in _range_of(scan)}
        return [
            [scan for scan in scans if is_within(span, _range_of(scan))] for span in sorted(ranges)
        ] or [[]]

    def assessments_sharing(self, obligation: SpacePlace | ReadingSet) -> set[str]:
        """The assessments that owe the same space or set, so that their scans count for it."""
        return self._sharing[obligation.procedure, obligation.shape]

    def ratio_left(self, place: Place) -> float:
        """The highest ratio that a place may have, with the TER still at 1 or below (5.5)."""
        left, transmitter = 1 - self.elsewhere, place.configuration.transmitter
        if not transmitter:
            return left
        worst = {transmitter: 0.0}
        for result in self.results:
            if result.transmitter and result.field == place.where.field:
                worst[result.transmitter] = max(result.ratio, worst.get(result.transmitter, 0.0))
        return worst[transmitter] + (left - math.fsum(worst.values())) / len(worst)

    def gains(self, scan: ScanEvidence, *, by_estimate: bool = False) -> dict[str, float]:
        """For each side: its result over its highest reading. A missing fit leaves its side out."""
        gains = {}
        for (side, _), value in scan.highest.items():
            if not scan.task.fitted or self.planned:
                gains[side] = self._averaged.get(replace(scan.task.location, side=side), 1.0)
            elif estimate := scan.estimates.get(side):
                fitted = estimate.estimate if by_estimate else estimate.value
                gains[side] = fitted / value if value else 1.0
        return gains

    def surface(self, scene: Scene, distance_mm: float) -> tuple[Floats, Floats]:
        """Points (n, 3) of the surface at that distance from the enclosure, and their normals."""
        key = scene.enclosure, scene.ground, distance_mm
        if key not in self._surfaces:
            shape, normals = offset_surface(scene.enclosure, distance_mm, closed_by=scene.ground)
            self._surfaces[key] = shape.vertices_mm, normals
        return self._surfaces[key]

    @cached_property
    def _averaged(self) -> dict[Location, float]:
        return {
            result.location(result.assessment): result.value / result.maximum
            for result in self.results
            if result.method == "averaged" and result.maximum
        }

    @cached_property
    def _sharing(self) -> dict[Hashable, set[str]]:
        names: dict[Hashable, set[str]] = defaultdict(set)
        for obligation in self.obligations:
            if isinstance(obligation, SpacePlace | ReadingSet):
                names[obligation.procedure, obligation.shape].add(obligation.where.assessment)
        return dict(names)


def _range_of(scan: ScanEvidence) -> list[FrequencyRange]:
    return assessed_range([scan.probe])


def _same_set_up(scan: ScanEvidence, obligation: Obligation) -> bool:
    """Configurations of the same name are the same, unless their transmitter or shape differs."""
    scanned = scan.task.setup.configuration
    if not isinstance(obligation, Place):
        return scanned.name == obligation.where.configuration
    owed = obligation.configuration
    keys = ("name", "transmitter", "additions")
    return all(getattr(scanned, key) == getattr(owed, key) for key in keys)
