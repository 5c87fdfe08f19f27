"""The result at `d_sep`, from readings further out (5.3.1): which fit counts, and its margin."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from geometry.antennas import Antenna
from geometry.enclosure import SIDES, Enclosure
from geometry.records import Floats, Vector, vector
from probes.findings import Finding, incomplete, info, warning
from probes.limits import SENSITIVITY, UNITS, FieldName
from scanner.exposure.touch.candidates import explain
from scanner.exposure.touch.lines import FEWEST, fit_lines, scatter
from scanner.exposure.touch.records import Estimate, LineFit, Samples, SourceFit, profile
from scanner.exposure.touch.source import fit_sources
from scanner.exposure.touch.surface import Surface
from scanner.exposure.touch.undeclared import Inquiry

CLAUSE = "5.3.1"

THRESHOLD_DB = 0.25
"""The most that a fit may miss readings by that it did not use."""

SOURCE_MARGIN_DB: dict[FieldName, float] = {"H": 0.2, "E": 1.0}
"""Added to a source fit's own margin, for what its model leaves out."""

LINE_MARGIN_DB = 20.0
"""For E, where no source model suits and a line has to serve."""

SMALL_COIL_MM = 10.0
BOUND_DEPTH_MM = 3.0
"""The cautious bound's source: a point charge or a small coil, at this depth."""

NOTICE_SAMPLES = 10
"""ISED's notices accept a fit without an inquiry from this many samples on."""

_FEWEST_FOR_A_SOURCE = 20
_surface = lru_cache(maxsize=2)(Surface)

_BLIND_SPOT = {
    "H": "a small undeclared coil just under the surface",
    "E": "a small electrode or a sharp edge just under the surface",
}


@dataclass(frozen=True)
class _Answer:
    basis: Literal["source", "line", "bound"]
    model: str
    estimate: float
    margin_db: float
    position_mm: Vector
    held_out_db: float | None

    @property
    def value(self) -> float:
        return float(self.estimate * 10 ** (self.margin_db / 20))


def fit_field(
    field: FieldName,
    samples: Samples,
    antennas: Sequence[Antenna],
    enclosure: Enclosure,
    separation_mm: float,
) -> tuple[Estimate, ...]:
    """The highest field at `separation_mm` for each side that has a `final` or a `fit` reading.

    `antennas` are the declared ones, in the EUT frame, which is `enclosure.frame`.
    """
    sides: list[str] = [
        side for side in SIDES if (samples.sets_level & (samples.sides == side)).any()
    ]
    perpendiculars = {
        side: _perpendicular(samples.where(samples.sides == side), enclosure, separation_mm)
        for side in sides
    }
    sources = {}
    too_weak = not (samples.values[samples.sets_level] >= SENSITIVITY).any()
    if not too_weak and len(samples.values) >= _FEWEST_FOR_A_SOURCE:
        surface = _surface(enclosure, separation_mm)
        candidates = explain(Inquiry(field, samples, surface, scatter(samples)), antennas)
        sources = fit_sources(candidates, samples, surface, perpendiculars)
    return tuple(
        _estimate(
            field,
            side,
            samples.where(samples.sets_level & (samples.sides == side)),
            sources.get(side),
            vector(perpendiculars[side][1][0]),
            separation_mm,
            declared=bool(antennas),
        )
        for side in sides
    )


def cautious_growth(field: FieldName, d_mm: Floats, values: Floats, separation_mm: float) -> Floats:
    """By how much, at most, each reading (n,) grows on the way in to `separation_mm`.

    All of the field is put down to one small source just under the surface. Where E was seen to
    fall faster than a charge's, as a pair's does, the steeper law holds.
    """
    there, here = d_mm + BOUND_DEPTH_MM, separation_mm + BOUND_DEPTH_MM
    if field == "H":
        radius_mm = SMALL_COIL_MM / 2
        return np.asarray((np.hypot(there, radius_mm) / np.hypot(here, radius_mm)) ** 3)
    seen = 2.0
    if np.ptp(d_mm) > 0.2 * d_mm.min() and values.min() > 0:
        seen = -np.polyfit(np.log(there), np.log(values), 1)[0]
    return np.asarray((there / here) ** np.clip(seen, 2, 3))


def _perpendicular(
    own: Samples, enclosure: Enclosure, separation_mm: float
) -> tuple[Floats, Floats]:
    """Distances (n,) from `d_sep` outward, and their points, through the side's highest reading."""
    on_line = own.roles == "fit"
    chosen = own.where(on_line if on_line.any() else own.sets_level)
    through = chosen.positions_mm[np.argmax(chosen.values)]
    (d_meas_mm,), (outward,) = enclosure.outward(through)
    d_mm = np.linspace(separation_mm, chosen.d_meas_mm.max(), 60)
    return d_mm, through + np.outer(d_mm - d_meas_mm, outward)


def _estimate(
    field: FieldName,
    side: str,
    long: Samples,
    source: SourceFit | None,
    foot_mm: Vector,
    separation_mm: float,
    *,
    declared: bool,
) -> Estimate:
    """The result rule, for one side. `long` holds its `final` and `fit` readings."""
    line = long.where(long.roles == "fit")
    lines = fit_lines(field, line.d_meas_mm, line.values, separation_mm)
    bound = _bound(field, long, foot_mm, separation_mm)
    by_line = _by_line(field, lines[0], bound) if lines else None
    by_source = None
    if source:
        source = source.model_copy(update={"margin_db": source.margin_db + SOURCE_MARGIN_DB[field]})
        by_source = _Answer(
            "source",
            source.model,
            source.estimate,
            source.margin_db,
            source.position_mm,
            source.held_out_db,
        )
    fitted = [each for each in (by_source, by_line) if each]
    highest = max(fitted, key=lambda each: each.value, default=bound)
    count = len(line.values)
    findings: list[Finding] = []
    if count >= FEWEST and by_source and _passes(by_source):
        answer = highest if field == "H" else by_source
    elif long.values.max() < SENSITIVITY:
        answer = bound
        findings.append(_bounded(field, long, bound))
    elif field == "E" and by_line and _passes(by_line):
        answer = by_line
        message = (
            "No source model explains the readings of E, so the result is the best line fit with "
            f"a margin of {by_line.margin_db:.1f} dB, which may be far above the true field."
        )
        findings.append(warning(CLAUSE, message))
    else:
        answer = highest
        findings.append(_refusal(field, count, by_source if field == "H" else by_line, declared))
    if answer.basis != "bound" and FEWEST <= count < NOTICE_SAMPLES:
        message = (
            f"Only {count} readings lie on the perpendicular. ISED accepts a fit without an "
            f"inquiry from {NOTICE_SAMPLES} on. Make room for the probe, or raise the EUT."
        )
        findings.append(warning(CLAUSE, message))
    message = (
        f"{field} at {separation_mm:g} mm is fitted, not measured. A fit cannot see what adds "
        f"little to the readings but much at the enclosure, such as {_BLIND_SPOT[field]}. "
        "Confirm from the EUT's design that there is none."
    )
    order = np.argsort(line.d_meas_mm)
    # The field on the way in is never taken for less than what was read further out.
    value = max(answer.value, float(long.values.max()))
    return Estimate(
        side=side,
        field=field,
        separation_mm=separation_mm,
        value=value,
        without_margin=answer.estimate,
        margin_db=20 * math.log10(value / answer.estimate) if answer.estimate > 0 else 0.0,
        position_mm=answer.position_mm,
        basis=answer.basis,
        model=answer.model,
        held_out_db=answer.held_out_db,
        threshold_db=THRESHOLD_DB,
        samples=profile(line.d_meas_mm[order], line.values[order]),
        lines=lines,
        source=source,
        findings=(*findings, info(CLAUSE, message)),
    )


def _passes(answer: _Answer) -> bool:
    return answer.held_out_db is not None and answer.held_out_db <= THRESHOLD_DB


def _bound(field: FieldName, long: Samples, foot_mm: Vector, separation_mm: float) -> _Answer:
    """From the nearest readings only: further out, a weak field may be the receiver's noise."""
    near = long.d_meas_mm <= 1.05 * long.d_meas_mm.min()
    grown = long.values * cautious_growth(field, long.d_meas_mm, long.values, separation_mm)
    return _Answer("bound", "cautious bound", float(grown[near].max()), 0.0, foot_mm, None)


def _by_line(field: FieldName, best: LineFit, bound: _Answer) -> _Answer:
    """For H the line counts as it stands. For E it has a margin, up to the cautious bound."""
    margin_db = 0.0
    if field == "E" and 0 < best.estimate < bound.value:
        margin_db = min(LINE_MARGIN_DB, 20 * math.log10(bound.value / best.estimate))
    return _Answer(
        "line", best.model, best.estimate, margin_db, bound.position_mm, best.held_out_db
    )


def _bounded(field: FieldName, long: Samples, bound: _Answer) -> Finding:
    source = "a point charge" if field == "E" else f"a {SMALL_COIL_MM:g} mm coil"
    unit = UNITS[field]
    message = (
        f"{field} is too weak to fit: {long.values.max():.3g} {unit} at most. The result, "
        f"{bound.value:.3g} {unit}, is a cautious bound: it puts all of the field down to {source} "
        f"{BOUND_DEPTH_MM:g} mm under the surface."
    )
    return info(CLAUSE, message)


def _refusal(field: FieldName, count: int, checked: _Answer | None, declared: bool) -> Finding:
    """Why the readings do not show the field at `d_sep`, and the remedy."""
    otherwise = "measure closer with a smaller probe, or assess it by simulation (RSS-102.NS.SIM)"
    if count < FEWEST:
        message = (
            f"Only {count} readings lie on the perpendicular, too few to check a fit of {field}. "
            "Make room for the probe, or raise the EUT."
        )
    elif field == "H" and not declared:
        message = (
            "No antenna is declared, so no source model suits H, and line fits alone read low. "
            f"Declare each coil under [[eut.antennas]], {otherwise}."
        )
    elif checked is None:
        message = f"No model of {field} can be fitted to these readings. Scan more, {otherwise}."
    else:
        message = (
            f"The fit of {field} ({checked.model}) misses readings that it did not use by "
            f"{checked.held_out_db:.2f} dB, and {THRESHOLD_DB:g} dB is allowed. Check that every "
            f"coil is declared where it is and that the field is steady, {otherwise}."
        )
    return incomplete(CLAUSE, message)
