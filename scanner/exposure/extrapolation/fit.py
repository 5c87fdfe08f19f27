"""The result at `d_sep`, from readings further out (5.3.1): which fit counts, and what it shows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from geometry.antennas import Antenna
from geometry.enclosure import SIDES, Enclosure
from geometry.records import Floats, Vector, vector
from plans.rules.stand_off import min_d_meas_mm
from probes.findings import Finding, incomplete, info, warning
from probes.standard.limits import SENSITIVITY, UNITS, Environment, FieldName, reference_level
from scanner.exposure.extrapolation import estimates as answers
from scanner.exposure.extrapolation.candidates import explain
from scanner.exposure.extrapolation.elements import SHALLOWEST_MM
from scanner.exposure.extrapolation.estimates import ExtrapolatedLevel
from scanner.exposure.extrapolation.inverse_problem import InverseProblem
from scanner.exposure.extrapolation.lines import MIN_SAMPLES, fit_lines, scatter
from scanner.exposure.extrapolation.records import Estimate, Samples, SourceFit, profile, rms_db
from scanner.exposure.extrapolation.samples import in_order, straight_out, thinned
from scanner.exposure.extrapolation.source import fit_sources
from scanner.exposure.extrapolation.surface import EvaluationSurface
from scanner.exposure.extrapolation.winding import SMALLEST_MM

CLAUSE = "5.3.1"

THRESHOLD_DB = 0.25
"""The most that a fit may miss readings by that it did not use, if they are quiet."""

NOISY_THRESHOLD_DB = 0.75
_SCATTERS = 4.5
"""Noisy readings raise the threshold to this many times their scatter, but no higher than that."""

WIDEST_MARGIN_DB = 3.0
"""With a wider margin, a value above the reference level no longer shows that it is exceeded."""

NOTICE_SAMPLES = 10
"""ISED's notices accept a fit without an inquiry from this many samples on."""

_DOUBTFUL_DEPTH_MM = 3.0
"""A pass that a smaller error in a declared depth would overturn is warned of."""

_RECESS = 2.0
"""A maximum further from every reading than this many times `d_meas` is warned of."""

_MIN_FOR_A_SOURCE = 20
_WEAKEST_FOR_A_SOURCE = SENSITIVITY / 10
"""Under this a source fit is not worth its time: the cautious bound serves."""

_BLIND_SPOT = {
    "H": "a small undeclared coil just under the surface",
    "E": "a small electrode or a sharp edge just under the surface",
}
_OTHERWISE = "measure closer with a smaller probe, or assess it by simulation (RSS-102.NS.SIM)"

_surface = lru_cache(maxsize=2)(EvaluationSurface)


def fit_field(
    field: FieldName,
    samples: Samples,
    antennas: Sequence[Antenna],
    enclosure: Enclosure,
    separation_mm: float,
    *,
    environment: Environment = "uncontrolled",
    d_p_mm: float | None = None,
    relaxations: Mapping[str, float] | None = None,
) -> tuple[Estimate, ...]:
    """The highest field at `separation_mm` for each side that has a `final` or a `fit` reading.

    `antennas` are the declared ones, in the EUT frame, which is `enclosure.frame`. Without
    `d_p_mm`, the probe is taken to be as large as 5.3.6.1 allows at the nearest reading.
    `relaxations` has the factor of table 4-1 for each side that is relaxed.
    """
    samples = in_order(samples)
    long = samples.where(samples.sets_level)
    sides: list[str] = [side for side in SIDES if side in long.sides]
    if not sides:
        return ()
    perpendiculars = {
        side: _perpendicular(long.where(long.sides == side), enclosure, separation_mm)
        for side in sides
    }
    noise, sources = 0.0, {}
    if long.values.max() >= _WEAKEST_FOR_A_SOURCE and len(samples.values) >= _MIN_FOR_A_SOURCE:
        samples, surface = thinned(samples), _surface(enclosure, separation_mm)
        noise = scatter(samples)
        d_p_mm = d_p_mm or samples.nearest_mm / min_d_meas_mm(1.0)
        candidates = explain(InverseProblem(field, samples, surface, noise), antennas, d_p_mm)
        sources = fit_sources(field, candidates, samples, surface, perpendiculars)
    threshold_db = np.clip(_SCATTERS * rms_db(np.array([noise])), THRESHOLD_DB, NOISY_THRESHOLD_DB)
    estimates = []
    for side, (_, points) in perpendiculars.items():
        level = reference_level(field, environment) * (relaxations or {}).get(side, 1.0)
        rule = _Rule(field, separation_mm, level, round(threshold_db, 2))
        of_side = long.where(long.sides == side)
        estimates.append(rule.estimate(side, of_side, sources.get(side), vector(points[0])))
    return tuple(estimates)


def _perpendicular(long: Samples, enclosure: Enclosure, d_sep_mm: float) -> tuple[Floats, Floats]:
    """Distances (n,) from `d_sep` outward, and their points, through the side's highest reading."""
    on_line = long.roles == "fit"
    chosen = long.where(on_line) if on_line.any() else long
    through = chosen.positions_mm[np.argmax(chosen.values)]
    (d_meas_mm,), (outward,) = enclosure.outward(through)
    d_mm = np.linspace(d_sep_mm, chosen.d_meas_mm.max(), 60)
    return d_mm, through + np.outer(d_mm - d_meas_mm, outward)


@dataclass(frozen=True)
class _Rule:
    """Which answer counts on a side, and all that has to be said of it."""

    field: FieldName
    separation_mm: float
    level: float
    threshold_db: float

    def estimate(
        self, side: str, long: Samples, source: SourceFit | None, foot_mm: Vector
    ) -> Estimate:
        """`long` holds the side's `final` and `fit` readings."""
        line = straight_out(long)
        lines = fit_lines(self.field, line.d_meas_mm, line.values, self.separation_mm)
        bound = answers.by_bound(self.field, long, foot_mm, self.separation_mm)
        by_line = answers.by_line(self.field, lines[0], bound) if lines else None
        by_source = answers.by_source(source) if source else None
        chosen, findings = self._choose(long, by_source, by_line, bound)
        # The field on the way in is never taken for less than what was read further out.
        value = max(chosen.value, float(long.values.max()))
        if not any(finding.forbids_pass for finding in findings):
            findings += self._uncertain_excess_findings(chosen, by_source, float(long.values.max()))
        findings += self._remarks(chosen, source, len(line.values), long.nearest_mm)
        return Estimate(
            side=side,
            field=self.field,
            separation_mm=self.separation_mm,
            value=value,
            without_margin=chosen.estimate,
            margin_db=20 * math.log10(value / chosen.estimate) if chosen.estimate > 0 else 0.0,
            position_mm=chosen.position_mm,
            basis=chosen.basis,
            model=chosen.model,
            held_out_db=chosen.held_out_db,
            threshold_db=self.threshold_db,
            samples=profile(line.d_meas_mm, line.values),
            lines=lines,
            source=source,
            findings=tuple(findings),
        )

    def _choose(
        self,
        long: Samples,
        by_source: ExtrapolatedLevel | None,
        by_line: ExtrapolatedLevel | None,
        bound: ExtrapolatedLevel,
    ) -> tuple[ExtrapolatedLevel, list[Finding]]:
        fitted = [level for level in (by_source, by_line) if level]
        highest = max(fitted, key=lambda level: level.value, default=bound)
        count, strongest = len(straight_out(long).values), long.values.max()
        weak = strongest < SENSITIVITY
        if count >= MIN_SAMPLES and by_source and by_source.passes(self.threshold_db):
            chosen = highest if self.field == "H" else by_source
            vague = weak and by_source.margin_db > WIDEST_MARGIN_DB
            if not (vague and by_source.estimate < bound.value < chosen.value):
                return chosen, []
        if weak:
            unit = UNITS[self.field]
            what = "point charge" if self.field == "E" else f"{SMALLEST_MM:g} mm coil"
            message = (
                f"{self.field} is too weak to fit: {strongest:.3g} {unit} at most. The result, "
                f"{bound.value:.3g} {unit}, is a cautious bound: it puts all of the field down to "
                f"a {what} {answers.BOUND_DEPTH_MM[self.field]:g} mm under the surface."
            )
            return bound, [info(CLAUSE, message, "fit-bounded")]
        if self.field == "E" and by_line and by_line.passes(self.threshold_db):
            message = (
                "No source model explains the readings of E, so the result is the best line fit "
                f"with a margin of {by_line.margin_db:.1f} dB. It may be far above the true field."
            )
            if by_line.value >= strongest:
                return by_line, [warning(CLAUSE, message, "fit-by-line")]
        return highest, [self._refusal(count, by_source)]

    def _refusal(self, count: int, checked: ExtrapolatedLevel | None) -> Finding:
        if count < MIN_SAMPLES:
            message = (
                f"The perpendicular has too few readings ({count}) to check a fit of {self.field}."
            )
            remedy = (
                "Make room for the probe, or raise the EUT. If the maximum lies in a recess, "
                f"{_OTHERWISE}."
            )
        elif checked is None:
            message = f"No source of {self.field} can be fitted to so few readings."
            remedy = "Scan more sides."
        else:
            message = (
                f"The fit of {self.field} ({checked.model}) misses readings that it did not use by "
                f"{checked.held_out_db:.2f} dB, and {self.threshold_db:g} dB is allowed."
            )
            remedy = (
                "Check that every coil is declared where it is and that the field is steady, "
                f"{_OTHERWISE}."
            )
        return incomplete(CLAUSE, message, "fit-rejected", remedy)

    def _uncertain_excess_findings(
        self, chosen: ExtrapolatedLevel, by_source: ExtrapolatedLevel | None, strongest: float
    ) -> Iterator[Finding]:
        """Only a reading or a sound source fit shows that the reference level is exceeded."""
        shown = strongest
        if by_source and by_source.passes(self.threshold_db):
            wide = by_source.margin_db > WIDEST_MARGIN_DB
            shown = max(shown, by_source.estimate**2 / by_source.value if wide else by_source.value)
        if chosen.value > self.level >= shown:
            unit = UNITS[self.field]
            message = (
                f"{self.field} at {self.separation_mm:g} mm may be as high as "
                f"{chosen.value:.3g} {unit} ({chosen.model}), but the readings show neither "
                f"that it is under {self.level:g} {unit} nor that it is over."
            )
            remedy = f"Declare every coil, {_OTHERWISE}."
            yield incomplete(CLAUSE, message, "fit-undecided", remedy)

    def _remarks(
        self, chosen: ExtrapolatedLevel, source: SourceFit | None, count: int, d_meas_mm: float
    ) -> Iterator[Finding]:
        if chosen.basis != "bound" and MIN_SAMPLES <= count < NOTICE_SAMPLES:
            message = (
                f"Only {count} readings lie on the perpendicular. ISED accepts a fit without "
                f"an inquiry from {NOTICE_SAMPLES} on."
            )
            remedy = "Make room for the probe, or raise the EUT."
            yield warning(CLAUSE, message, "fit-few-samples", remedy)
        if source and source.nearest_reading_mm > _RECESS * d_meas_mm:
            message = (
                f"The fitted maximum of {self.field} lies where the probe could not go near: the "
                f"closest reading is {source.nearest_reading_mm:.0f} mm from it, not "
                f"{d_meas_mm:.0f} mm. The fit is less certain there."
            )
            yield warning(CLAUSE, message, "fit-in-recess", "A smaller probe gets closer.")
        if self.field == "H" and source:
            yield from self._assumptions(source, chosen.value)
        message = (
            f"{self.field} at {self.separation_mm:g} mm is fitted, not measured. A fit cannot "
            "see what adds little to the readings but much at the enclosure, such as "
            f"{_BLIND_SPOT[self.field]}."
        )
        remedy = "Confirm from the EUT's design that there is none."
        yield info(CLAUSE, message, "result-fitted", remedy)

    def _assumptions(self, source: SourceFit, value: float) -> Iterator[Finding]:
        """What a fit of H takes on trust, where that could decide the verdict."""
        if source.undeclared_coils:
            message = (
                "The fit of H needs a coil that the job does not declare. It is taken to be "
                f"at least {SMALLEST_MM:g} mm wide and {SHALLOWEST_MM:g} mm deep."
            )
            remedy = "Declare each coil under [[eut.antennas]], with its size and its place."
            yield warning(CLAUSE, message, "fit-undeclared-coil", remedy)
        if (depth_mm := source.declared_depth_mm) is not None and 0 < value <= self.level:
            spare_mm = 20 * math.log10(self.level / value) / max(source.db_per_mm, 1e-9)
            if spare_mm < _DOUBTFUL_DEPTH_MM:
                message = (
                    f"The result rests on the coil's declared depth, {depth_mm:.1f} mm under "
                    "the surface, which the readings can hardly confirm. If it lies about "
                    f"{spare_mm:.1f} mm nearer, H reaches the reference level."
                )
                remedy = "Check centre_mm."
                yield warning(CLAUSE, message, "fit-rests-on-depth", remedy)
