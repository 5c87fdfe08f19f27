"""5.4.1: the proof that one side of the evaluation surface is within the limit."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.spatial import KDTree

from geometry.antennas import Antenna
from geometry.bodies import distance_to
from geometry.enclosure import Side
from geometry.records import Floats, Mask
from plans.obligations import waivers
from plans.obligations.model import Place, Proof, SidePlace
from plans.rules.stand_off import counts_as_at_separation
from probes.findings import Finding, incomplete, warning
from probes.standard.limits import UNITS, FieldName
from scanner.exposure.coverage.bounds import (
    Cause,
    PlacePoints,
    PlaceResult,
    cause_among,
    judged,
    limit_of,
    searched_by,
    with_bound,
)
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence

_CLEAR_OF_SUPPORT_MM = 100.0
"""Skin that is further than this from the support, such as a lintel's underside, does not rest."""
_DEFAULT_DISTANCE_MM = 20.0
_FURTHER = 1.04
"""A small source reads 1 dB lower from this many times as far."""
_NAME_IT = "Add it to sides, or name it in inaccessible with its reason."
_NOT_ASSESSED = incomplete(
    "5.4.1",
    "this side is not scanned, and not named as inaccessible.",
    "side-not-assessed",
    _NAME_IT,
)


def prove_side(place: SidePlace, evidence: EvidenceSet) -> Proof | None:
    """The proof of a side, or None if its region holds nothing of that side."""
    side, by_range = place.where.side, evidence.scans_by_range(place)
    if not any(by_range):
        return Proof.open(_field_missing(place.where.field))
    surfaces = [scan for scans in by_range for scan in scans if scan.is_surface]
    own = [scan for scan in surfaces if scan.includes(side)]
    if place.turned_over or any(any(scan.task.setup.placement.rotation_deg) for scan in own):
        place = replace(place, support="none", turned_over=place.support != "none")
    distance_mm = next(
        (scan.d_meas_mm for scan in (*own, *surfaces)),
        max(place.separation_mm or 0.0, _DEFAULT_DISTANCE_MM),
    )
    is_read = any(point.side == side for scan in own for point in scan.finals)
    owed = _Side(place, evidence, whole=is_read or place.support == "none")
    if not len(owed.points(distance_mm)) and not is_read:
        return None if place.region else _out_of_reach(place, surfaces, evidence)
    outcomes = [owed.outcome(scans) for scans in by_range]
    findings = [outcome for outcome in outcomes if isinstance(outcome, Finding)]
    results = [outcome for outcome in outcomes if isinstance(outcome, PlaceResult)]
    proof = Proof.open(findings[0]) if findings else judged(results, place, evidence)
    if proof.status == "open" and place.inaccessible:
        return Proof.waived(waivers.inaccessible(f"the {side}", place.inaccessible))
    return replace(proof, conditions=(_resting(place),)) if place.support != "none" else proof


def _field_missing(field: str) -> Finding:
    message = f"{field} is not measured, and may not be derived from the other field."
    remedy = "Add it to fields, or scan it in a second run and report both together."
    return incomplete("5.4.1", message, "field-not-measured", remedy, field=field)


def _out_of_reach(
    place: SidePlace, surfaces: Sequence[ScanEvidence], evidence: EvidenceSet
) -> Proof:
    """A side that rests on the support, or lies within it."""
    if place.inaccessible:
        return Proof.waived(waivers.inaccessible(f"the {place.where.side}", place.inaccessible))
    if place.support == "none":
        if place.where.side == "top":
            message = "the surface at the separation lies under the floor."
            remedy = "Give the depth under the floor as separation_mm, or more."
            return Proof.open(incomplete("5.4.1", message, "blocked-by-support", remedy))
        return Proof("waived", "It lies within the floor or the support.")
    lower, estimate = _fitted_on_support(place, surfaces)
    limit = limit_of(place, evidence) * place.relaxation
    field = cast(FieldName, place.where.field)
    if lower > limit:
        message = (
            f"it rests on the {place.support} and is not scanned, but the fit shows at least "
            f"{lower:.3g} {UNITS[field]} there, which is over the limit."
        )
        return Proof.open(incomplete("5.4.1", message, "side-on-support", _NAME_IT))
    proof = Proof.waived(_resting(place))
    if estimate > limit:
        message = (
            f"{field} may be over the limit on the bottom: the fit gives {estimate:.3g} "
            f"{UNITS[field]}."
        )
        return replace(
            proof, conditions=(*proof.conditions, warning("5.4.1", message, "side-on-support"))
        )
    return proof


def _fitted_on_support(place: SidePlace, surfaces: Sequence[ScanEvidence]) -> Floats:
    """The lower end and the estimate of the fits on a bottom that can be lifted off its support."""
    by_probe: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for scan in surfaces if place.support in ("table", "stand") else ():
        for fit in scan.estimates.values():
            counts = fit.basis != "bound" and place.separation_mm in (None, fit.separation_mm)
            if counts and fit.source and fit.source.on_bottom:
                by_probe[scan.task.probe] = np.maximum(
                    by_probe[scan.task.probe], fit.source.on_bottom
                )
    return sum(by_probe.values(), np.zeros(2))


def _resting(place: SidePlace) -> Finding:
    if place.support == "wall":
        message = "the back lies against the wall, which must keep people away from it."
        return warning("D.4", message, "side-against-wall")
    message = f"the bottom rests on the {place.support}, and must stay out of reach in use."
    return warning("5.4.1", message, "side-on-support")


@dataclass(frozen=True, eq=False)
class _Side:
    """One side, with the evidence for it."""

    place: SidePlace
    evidence: EvidenceSet
    whole: bool
    """False if what rests on the support is left out."""

    def points(self, distance_mm: float) -> PlacePoints:
        """Where a person can be on it, carried out to that distance from the enclosure."""
        place, enclosure = self.place, self.place.scene.enclosure
        points, normals = self._accessible(distance_mm)
        skin = points - distance_mm * normals
        owed = enclosure.sides_of(normals) == place.where.side
        if place.region:
            owed &= place.region.covers(enclosure.frame.from_parent(skin))
        if not self.whole:
            outward = enclosure.direction_of(cast(Side, place.where.side))
            outermost_mm = (enclosure.shape.vertices_mm @ outward).max()
            owed &= outermost_mm - skin @ outward > _CLEAR_OF_SUPPORT_MM
        return PlacePoints(points, skin, np.full(len(points), place.relaxation))[owed]

    def outcome(self, scans: Sequence[ScanEvidence]) -> PlaceResult | Finding:
        """The best that these scans show, or why none of them counts."""
        side, separation_mm = self.place.where.side, self.place.separation_mm
        own = [scan for scan in scans if scan.is_surface and scan.includes(side)]
        groups = defaultdict(list)
        for scan in filter(self._is_near_enough, own):
            groups[scan.d_meas_mm, scan.task.fitted].append(scan)
        outcomes = [self._of_surface(group, key[0]) for key, group in groups.items()]
        others = [scan for scan in scans if scan.task.procedure in ("points", "vertical-line")]
        if separation_mm and any(map(self._has_final_reading, others)):
            result = PlaceResult("measured", f"Read at {separation_mm:.4g} mm.")
            outcomes.append(self._bounded(result, [], others, separation_mm))
        if results := [outcome for outcome in outcomes if isinstance(outcome, PlaceResult)]:
            return min(results, key=lambda result: (result.bound, result.share))
        return next(iter(outcomes), None) or self._not_scanned(own)

    def _accessible(self, distance_mm: float) -> tuple[Floats, Floats]:
        scene = self.place.scene
        if self.place.turned_over:
            return self.evidence.surface(replace(scene, support=None), distance_mm)
        points, normals = self.evidence.surface(scene, distance_mm)
        outside = distance_to(scene.ground, points) > 0
        return points[outside], normals[outside]

    def _is_near_enough(self, scan: ScanEvidence) -> bool:
        task = scan.task
        owed_mm = self.place.separation_mm
        owed_mm = task.d_sep_mm or 0.0 if owed_mm is None else owed_mm
        if task.fitted:
            return (task.d_sep_mm or 0.0) <= owed_mm
        return counts_as_at_separation(scan.d_meas_mm, owed_mm, task.tolerance_mm)

    def _has_final_reading(self, scan: ScanEvidence) -> bool:
        """Whether a line or a listed point has one on this side, at the separation or nearer."""
        finals_mm = np.reshape([point.position_mm for point in scan.finals], (-1, 3))
        d_meas_mm, normals = scan.scene.enclosure.outward(finals_mm)
        on_side = d_meas_mm[scan.scene.enclosure.sides_of(normals) == self.place.where.side]
        nearest_mm, separation_mm = on_side.min(initial=np.inf), self.place.separation_mm or 0.0
        return counts_as_at_separation(nearest_mm, separation_mm, scan.task.tolerance_mm)

    def _of_surface(
        self, scans: Sequence[ScanEvidence], distance_mm: float
    ) -> PlaceResult | Finding:
        side, task = self.place.where.side, scans[0].task
        levels = [
            gains[side] * value
            for scan in scans
            for gains in [self.evidence.gains(scan)]
            for (name, _), value in scan.highest.items()
            if name == side and side in gains
        ]
        is_read = any(
            point.side == side and point.relaxation <= self.place.relaxation
            for scan in scans
            for point in scan.finals
        )
        level = (
            max(levels, default=0.0) / limit_of(self.place, self.evidence) / self.place.relaxation
        )
        result = PlaceResult("measured", f"Searched at {distance_mm:.4g} mm.", level)
        if not is_read:
            result = PlaceResult("bounded", "It has no reading of its own.")
        elif task.fitted:
            if not levels:
                return incomplete(
                    "5.3.1", "no fit bridges the way to the separation.", "fit-rejected"
                )
            weak = any(
                scan.estimates[side].basis == "bound" for scan in scans if side in scan.estimates
            )
            how = "bounded" if weak else "fitted"
            basis = f"Searched at {distance_mm:.4g} mm, and {how} to {task.d_sep_mm:g} mm."
            result = PlaceResult("bounded" if weak else "fitted", basis, level)
        outcome = self._bounded(result, scans, scans, distance_mm, fitted=task.fitted and is_read)
        if not is_read and isinstance(outcome, PlaceResult) and outcome.share:
            remedy = "Resume the run or, if the probe cannot reach this side, take it by hand."
            return incomplete("5.4.1", "it has no final reading.", "no-final-reading", remedy)
        return outcome

    def _bounded(
        self,
        result: PlaceResult,
        searches: Sequence[ScanEvidence],
        scans: Sequence[ScanEvidence],
        distance_mm: float,
        *,
        fitted: bool = False,
    ) -> PlaceResult | Finding:
        """`result`, with the bound that `scans` set on what `searches` leave."""
        place, probed = self.place, self.points(distance_mm)
        searched, strip = searched_by(searches, place, probed)
        boxes = [exclusion.body for exclusion in place.exclusions]
        excluded = (distance_to(boxes, probed.points_mm) == 0) & ~searched
        if excluded.any():
            if np.all(excluded | strip):
                message = "all of this side is excluded, but it is not named as inaccessible."
                return incomplete("5.4.1", message, "side-not-assessed", _NAME_IT)
            points = self._accessible(distance_mm)[0]
            rest_mm = points[distance_to(boxes, points) > 0]
            for antenna in place.antennas:
                if _is_screened(antenna, place, probed.points_mm[excluded], rest_mm):
                    return exclusion_over(antenna)
        # A fit covers its whole side, the strip along the support included.
        causes: dict[Cause, Mask] = {
            "support": strip & ~excluded & (not fitted),
            cause_among(searches, place.where.side): ~(searched | strip | excluded),
        }
        return with_bound(result, scans, place, self.evidence, probed, causes)

    def _not_scanned(self, own: Sequence[ScanEvidence]) -> Finding:
        if not own:
            return _NOT_ASSESSED
        scan = min(own, key=lambda scan: scan.task.d_sep_mm or 0.0)
        d_sep_mm = scan.task.d_sep_mm or 0.0
        if self.place.separation_mm is not None and d_sep_mm > self.place.separation_mm:
            message = (
                f"it is owed at {self.place.separation_mm:g} mm, but assessed only at "
                f"{d_sep_mm:g} mm."
            )
            remedy = "Assess both fields at the same separation."
            return incomplete("5.4.1", message, "separations-differ", remedy)
        return too_far(scan.d_meas_mm, d_sep_mm)


def too_far(d_meas_mm: float, d_sep_mm: float) -> Finding:
    """5.3.1: the finding that the probe stays further out than the separation, with no fit."""
    message = (
        f"the probe can go no nearer than {d_meas_mm:.3g} mm, which does not show compliance at "
        f"{d_sep_mm:g} mm."
    )
    return incomplete(
        "5.3.1", message, "not-at-separation", "Set extrapolate = true to bridge that."
    )


def exclusion_over(antenna: Antenna) -> Finding:
    """The finding that an excluded region lies over a declared antenna."""
    message = f'an excluded region lies over the antenna "{antenna.name}".'
    remedy = "Scan there. Make a cover part of the enclosure, or name the side in inaccessible."
    return incomplete("5.4.1", message, "region-excluded", remedy)


def lies_over(antenna: Antenna, place: Place, points_mm: Floats) -> bool:
    """Whether any point (n, 3) lies straight before or behind an antenna's aperture."""
    frame = antenna.frame.then(place.scene.enclosure.frame)
    across = frame.from_parent(points_mm)[:, :2] / (np.array(antenna.extents_mm) / 2)
    return bool(np.any(np.linalg.norm(across, 2 if antenna.is_round else np.inf, axis=1) <= 1))


def _is_screened(antenna: Antenna, place: Place, excluded_mm: Floats, rest_mm: Floats) -> bool:
    """Whether excluded points lie over an antenna, or nearer to it than any that is scanned."""
    winding_mm = place.scene.enclosure.frame.to_parent(antenna.outline())
    left_out, scanned = (KDTree(group).query(winding_mm)[0] for group in (excluded_mm, rest_mm))
    return lies_over(antenna, place, excluded_mm) or bool(np.any(scanned > _FURTHER * left_out))
