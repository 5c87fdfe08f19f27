"""Which points of a place were searched, and how strong the field can be at the others."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, cast

import numpy as np
from scipy.spatial import KDTree

from geometry.bodies import distance_to
from geometry.frames import unit
from geometry.records import Floats, Mask, Vector, vector
from plans.domains.candidates import CandidatePoints
from plans.model.target import SEARCH_ROLES
from plans.obligations.model import ObligationStatus, Place, Proof
from plans.routing.context import Access
from plans.search.region import ValidReadings, upper_levels
from probes.findings import Finding, incomplete
from probes.standard.limits import FieldName, reference_level
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.exposure.extrapolation.sources import SHALLOWEST_MM, SMALLEST_MM
from scanner.exposure.results import shown_ratio

_FALL = 4
"""A field is taken to fall with this power of the distance, as that of two opposed coils does."""
_FALL_IF_FITTED = 3
"""That of a single coil. A fit has the condition that no finer source lies just under the skin."""
_FURTHEST = 4.0
"""A reading bounds nothing if it is this many times as far from a source as the point is."""
_NEIGHBOURS = 3
_NULL = 2.0
"""The readings about a point may all lie in a dip, and be this many times too low."""

Cause = Literal["", "support", "reach", "unsettled", "raster", "distance"]

_CLEAR_THE_WAY = (
    "Move what is in the way, use a head that tilts or a stage with more travel, or take it by "
    'hand (by_hand = "beyond-reach").'
)


@dataclass(frozen=True, eq=False)
class PlacePoints:
    """Points of a place, in the lab frame of its scene. Every array has a row per point."""

    points_mm: Floats
    sources_mm: Floats
    """The nearest place where a source can be."""
    factors: Floats
    """The largest factor of table 4-1 that holds there."""

    def __len__(self) -> int:
        return len(self.points_mm)

    def __getitem__(self, rows: Mask) -> "PlacePoints":
        return PlacePoints(self.points_mm[rows], self.sources_mm[rows], self.factors[rows])


@dataclass(frozen=True)
class PlaceResult:
    """What the scans of one frequency range show of a place. Levels are exposure ratios."""

    status: ObligationStatus
    basis: str
    level: float = 0.0
    """The highest result where it was searched."""
    bound: float = 0.0
    """The most that it can be where it was not."""
    cause: Cause = ""
    """Why the point with that bound was not searched."""
    at_mm: Vector = (0.0, 0.0, 0.0)
    share: float = 0.0
    """The share of the place that was not searched, without the strip along the support."""


def searched_by(
    scans: Sequence[ScanEvidence], place: Place, probed: PlacePoints
) -> tuple[Mask, Mask]:
    """Which points any scan searched, and which others lie in the strip along the support."""
    searched, strip = np.zeros((2, len(probed)), dtype=bool)
    for scan in scans:
        points, nodes = scan.in_lab(probed.points_mm, place.scene), scan.nodes
        blocked = distance_to(scan.scene.ground, points) < scan.housing_mm
        relevant = (nodes.sides == place.where.side) | (nodes.access != Access.OUTSIDE)
        for factor in np.unique(probed.factors):
            allowed = np.flatnonzero(relevant & (nodes.relaxation <= factor))
            if len(allowed):
                rows = np.flatnonzero(probed.factors == factor)
                gap_mm, nearest = KDTree(nodes.points_mm[allowed]).query(points[rows])
                nearest, close = allowed[nearest], gap_mm <= nodes.scale_mm[allowed[nearest]]
                blocked[rows] |= close & (nodes.access[nearest] == Access.SUPPORT)
                searched[rows] |= close & scan.searched[nearest] & ~blocked[rows]
        strip |= blocked
    return searched, strip & ~searched


def upper_bounds(
    scans: Sequence[ScanEvidence], place: Place, probed: PlacePoints, evidence: EvidenceSet
) -> Floats:
    """The highest exposure ratio that each point can have; infinite if no reading tells."""
    values = np.full(len(probed), np.inf)
    for scan in scans if len(probed) else ():
        points = scan.in_lab(probed.points_mm, place.scene)
        sources = scan.in_lab(probed.sources_mm, place.scene)
        fall = _FALL_IF_FITTED if scan.task.fitted else _FALL
        # A fit's upper end already allows for all of its side, so this starts from the estimate.
        gains = evidence.gains(scan, by_estimate=True)
        known = _known_levels(scan, gains, np.vstack([points, sources]))
        # The level nearest to the source can be another, as on the far face of an overhang.
        for (known_mm, levels, neighbours), near_mm in itertools.product(known, (points, sources)):
            rows = KDTree(known_mm).query(near_mm, k=list(range(1, neighbours + 1)))[1]
            grown = growth(points, sources, known_mm[rows[:, 0]], fall)
            told = np.isfinite(grown)
            values[told] = np.minimum(values[told], levels[rows[told]].max(axis=1) * grown[told])
    return np.asarray(values / (limit_of(place, evidence) * probed.factors))


def growth(points_mm: Floats, sources_mm: Floats, known_mm: Floats, fall: int = _FALL) -> Floats:
    """How many times stronger the field can be at each point (n, 3) than at a known one.

    All of it is put down to a small source that lies under `sources_mm` and faces the point.
    """
    outward = unit(points_mm - sources_mm)
    on_skin = ~outward.any(axis=1)
    outward[on_skin] = unit(known_mm - sources_mm)[on_skin]
    centres = sources_mm - SHALLOWEST_MM * outward
    near, far = (
        np.hypot(np.linalg.norm(end - centres, axis=1), SMALLEST_MM / 2)
        for end in (points_mm, known_mm)
    )
    cosine = np.einsum("ij,ij->i", outward, unit(known_mm - centres))
    grown = np.maximum(far / near, 1) ** fall * 2 / np.sqrt(1 + 3 * cosine**2)
    return np.where(far <= _FURTHEST * near, grown, np.inf)


def limit_of(place: Place, evidence: EvidenceSet) -> float:
    """The unrelaxed reference level of a place's field."""
    return reference_level(cast(FieldName, place.where.field), evidence.environment)


def with_bound(
    result: PlaceResult,
    scans: Sequence[ScanEvidence],
    place: Place,
    evidence: EvidenceSet,
    probed: PlacePoints,
    causes: Mapping[Cause, Mask],
) -> PlaceResult:
    """The same, with the bound of the points in `causes`. Of two causes, the first counts."""
    missed = np.any(list(causes.values()), axis=0)
    if not missed.any():
        return result
    bounds = np.full(len(probed), -1.0)
    bounds[missed] = upper_bounds(scans, place, probed[missed], evidence)
    worst = int(bounds.argmax())
    cause = next(cause for cause, mask in causes.items() if mask[worst])
    share = float(np.mean(missed & ~causes["support"]))
    at_mm = vector(probed.points_mm[worst])
    return replace(result, bound=float(bounds[worst]), cause=cause, at_mm=at_mm, share=share)


def cause_among(scans: Sequence[ScanEvidence], side: str = "") -> Cause:
    """Why these scans left points unsearched that are clear of the support."""
    if any(side in scan.unsettled if side else scan.unsettled for scan in scans):
        return "unsettled"
    coarse = (scan.raster and np.any(scan.nodes.reached & ~scan.searched) for scan in scans)
    return "raster" if any(coarse) else "reach"


def judged(results: Sequence[PlaceResult], place: Place, evidence: EvidenceSet) -> Proof:
    """The proof of a place. The fields of probes that share the frequency range add."""
    worst = max(results, key=lambda result: (bool(result.cause), result.bound))
    share = max(result.share for result in results)
    if not worst.cause:
        return Proof(worst.status, worst.basis)
    bound = math.fsum(
        result.bound if result is worst else max(result.bound, result.level) for result in results
    )
    part = f"{math.ceil(1000 * share) / 10:g}% of it"
    if bound > evidence.ratio_left(place) and (share or not evidence.is_exceeded):
        at = ", ".join(f"{mm:.0f}" for mm in worst.at_mm)
        outcome = f"No reading is near enough to bound the field at [{at}]."
        if math.isfinite(bound):
            outcome = f"The readings allow a ratio of up to {shown_ratio(bound)} at [{at}]."
        return Proof.open(_not_searched(worst.cause, part, outcome))
    if not math.isfinite(bound):
        return Proof(worst.status, worst.basis)
    held = f"The readings bound the ratio there to {shown_ratio(bound)}."
    if not share:
        basis = f"{worst.basis} The probe does not fit along the floor or the support. {held}"
        return Proof(worst.status, basis, bound=bound)
    if evidence.planned:
        held = "It passes only if the readings nearby are well under the limit."
    finding = _not_searched(worst.cause, part, held).model_copy(update={"severity": "warning"})
    basis = f"{worst.basis} {finding.statement[0].upper()}{finding.statement[1:]}"
    return Proof("bounded", basis, finding if evidence.planned else None, bound=bound)


def _not_searched(cause: Cause, part: str, outcome: str) -> Finding:
    match cause:
        case "support":
            message = f"the probe does not fit along the floor or the support. {outcome}"
            remedy = "Raise the EUT on a non-metallic stand, or use a smaller probe."
            return incomplete("5.3.6.3", message, "blocked-by-support", remedy)
        case "unsettled":
            message = f"on {part}, the search could not rule out a higher maximum. {outcome}"
            remedy = "Keep the EUT's output steady, remove any pitch_mm, and scan again."
            return incomplete("5.4.1", message, "search-unsettled", remedy)
        case "raster":
            message = f"on {part}, the raster can step over the peak of a small coil. {outcome}"
            remedy = 'Use a finer pitch_mm, or search = "adaptive".'
            return incomplete("5.4.1", message, "raster-too-coarse", remedy)
        case "distance":
            message = f"{part} is nearer to the EUT than the probe may go. {outcome}"
            remedy = "Use a smaller probe, or give a separation_mm with a rationale."
            return incomplete("5.3.1", message, "not-at-separation", remedy)
    return incomplete(
        "5.3.6.3", f"{part} is not searched. {outcome}", "partly-reached", _CLEAR_THE_WAY
    )


def _known_levels(
    scan: ScanEvidence, gains: Mapping[str, float], near_mm: Floats
) -> Iterator[tuple[Floats, Floats, int]]:
    """Points (k, 3), levels (k,) that the field stays under there, and how many neighbours count.

    Where the search was complete, that is its maximum or its model's upper bound. Elsewhere only
    the readings tell. Only levels that are nearest to one of `near_mm` (n, 3) are needed.
    """
    maxima = {
        key: gains[key[0]] * max(value, scan.noise)
        for key, value in scan.highest.items()
        if key[0] in gains
    }
    nodes = scan.settled[np.isin(scan.settled.sides, list(gains))]
    if len(nodes):
        nodes = nodes[np.unique(KDTree(nodes.points_mm).query(near_mm)[1])]
        keys = zip(nodes.sides.tolist(), nodes.relaxation.tolist(), strict=True)
        modelled = _modelled(scan, nodes) * [gains[side] for side in nodes.sides]
        yield nodes.points_mm, np.minimum([maxima[key] for key in keys], modelled), 1
    # A fit's gain holds from the surface that was searched, not from the line that leaves it.
    rows = [n for n, point in enumerate(scan.points) if point.side in gains and point.role != "fit"]
    if rows:
        levels = [
            min(
                maxima[point.side, point.relaxation],
                gains[point.side] * max(_NULL * point.value, scan.noise),
            )
            for point in (scan.points[row] for row in rows)
        ]
        yield scan.positions_mm[rows], np.array(levels), min(_NEIGHBOURS, len(rows))


def _modelled(scan: ScanEvidence, nodes: CandidatePoints) -> Floats:
    """The level at each node that the search's own model rules out; infinite if it has none."""
    rows = [n for n, point in enumerate(scan.points) if point.role in SEARCH_ROLES]
    if not scan.domain or not rows:
        return np.full(len(nodes), np.inf)
    positions_mm = scan.positions_mm[rows]
    read = scan.nodes[KDTree(scan.nodes.points_mm).query(positions_mm)[1]]
    values = np.array([max(scan.points[row].value, scan.noise) for row in rows])
    return upper_levels(ValidReadings(replace(read, points_mm=positions_mm), values), nodes)
