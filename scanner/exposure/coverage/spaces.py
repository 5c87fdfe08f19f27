"""The proof that a plane, an upright surface or a volume is within the limit."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
from scipy.spatial import KDTree

from geometry.bodies import distance_to
from geometry.records import Floats, Mask
from plans.obligations import waivers
from plans.obligations.model import Place, Proof, SidePlace, SpacePlace
from plans.rules.stand_off import AT_SEPARATION_MM
from probes.findings import Finding, incomplete
from scanner.exposure.coverage.bounds import (
    Cause,
    PlacePoints,
    PlaceResult,
    cause_among,
    judged,
    searched_by,
    with_bound,
)
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.exposure.coverage.sides import exclusion_over, lies_over, prove_side, too_far


def prove_space(place: SpacePlace, evidence: EvidenceSet) -> Proof:
    """The proof of a space: by its own search, or by the sides behind it."""
    names = evidence.assessments_sharing(place)
    by_range = [
        [
            scan
            for scan in scans
            if scan.task.procedure == place.procedure and scan.task.assessment in names
        ]
        for scans in evidence.scans_by_range(place)
    ]
    proof = _of_points(place, by_range, evidence)
    if proof.status == "open" and place.inaccessible:
        space = f"the space {place.where.part}"
        return Proof.waived(waivers.inaccessible(space, place.inaccessible))
    return proof


def _of_points(
    place: SpacePlace, by_range: Sequence[Sequence[ScanEvidence]], evidence: EvidenceSet
) -> Proof:
    every = [scan for scans in by_range for scan in scans]
    if not all(by_range) and "top" not in place.behind:
        return Proof.open(_not_scanned(place))
    points = place.points()
    excluded = distance_to([exclusion.body for exclusion in place.exclusions], points) == 0
    for antenna in place.antennas:
        if lies_over(antenna, place, points[excluded]):
            return Proof.open(exclusion_over(antenna))
    excluded |= distance_to([exclusion.body for exclusion in place.sensed], points) == 0
    excluded |= distance_to([place.scene.support] if place.scene.support else [], points) == 0
    points = points[~excluded]
    distance_mm, skin_mm = place.scene.enclosure.closest(points)
    sources = place.nearest_source(points) if place.nearest_source else skin_mm
    factors = (
        place.zones.factors(points[:, 2]) if place.where.field == "H" else np.ones(len(points))
    )
    probed = PlacePoints(points, sources, factors)
    least_mm = max((scan.least_mm for scan in every), default=np.inf)
    too_near = distance_mm + AT_SEPARATION_MM < least_mm
    behind = None
    if too_near.any() and place.behind:
        behind = _of_sides(place, evidence, distance_mm[too_near].min(), factors[too_near].min())
        if "top" in place.behind and behind:
            return behind
        if behind:
            probed, too_near = probed[~too_near], too_near[~too_near]
    if not all(any(scan.finals for scan in scans) for scans in by_range):
        return Proof.open(_not_scanned(place))
    if any(_abandons(scan, place, probed.points_mm) for scan in every):
        remedy = "Resume the run or, if the probe cannot reach that part, take it by hand."
        message = "a part of it has no final reading."
        return Proof.open(incomplete("5.4.1", message, "no-final-reading", remedy))
    if too_near.any() and not place.extrapolate:
        return Proof.open(too_far(least_mm, float(distance_mm.min().round(1))))
    results = [_result(place, scans, evidence, probed, too_near) for scans in by_range]
    proof = judged(results, place, evidence)
    if behind and proof.status == "measured":
        return replace(proof, status=behind.status, basis=f"{proof.basis} {behind.basis}")
    return proof


def _abandons(scan: ScanEvidence, place: SpacePlace, points_mm: Floats) -> bool:
    """Whether a scan could reach some of these points, and left their side unfinished."""
    if not scan.abandoned.any():
        return False
    nearest = KDTree(scan.nodes.points_mm).query(scan.in_lab(points_mm, place.scene))[1]
    return bool(scan.abandoned[nearest].any())


def _result(
    place: SpacePlace,
    scans: Sequence[ScanEvidence],
    evidence: EvidenceSet,
    probed: PlacePoints,
    too_near: Mask,
) -> PlaceResult:
    searched, strip = searched_by(scans, place, probed)
    level = max(point.ratio(evidence.environment) for scan in scans for point in scan.finals)
    causes: dict[Cause, Mask] = {
        "distance": too_near,
        "support": strip & ~too_near,
        cause_among(scans): ~(searched | strip),
    }
    return with_bound(
        PlaceResult("measured", "Searched.", level), scans, place, evidence, probed, causes
    )


def _of_sides(
    place: SpacePlace, evidence: EvidenceSet, distance_mm: float, factor: float
) -> Proof | None:
    """A field falls away from its sources, so the sides can answer for what lies beyond them."""
    keys = {key.name: getattr(place, key.name) for key in fields(Place)}
    beyond = SidePlace(**keys, relaxation=factor)
    separation_mm = float(distance_mm) + AT_SEPARATION_MM
    proofs = [
        prove_side(
            replace(beyond, where=replace(place.where, side=side), separation_mm=separation_mm),
            evidence,
        )
        for side in place.behind
    ]
    statuses = {proof.status for proof in proofs if proof}
    if "open" in statuses:
        return None
    basis = "Where it is nearer to the EUT than the probe may go, the EUT's sides answer for it."
    return Proof("fitted" if "fitted" in statuses else "bounded", basis)


def _not_scanned(place: SpacePlace) -> Finding:
    if place.code == "vehicle-region":
        return waivers.region_left_out(f"the space {place.where.part}")
    message = f"nothing shows {place.subject}."
    return incomplete(
        "5.4.1", message, "place-not-scanned", "Scan both fields, in a new run if need be."
    )
