"""Each side's interval at `d_sep`, from readings further out (5.3.1)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial import KDTree

from geometry.enclosure import SIDES
from geometry.records import Floats, Ints, vector
from plans.search.cover import thin
from probes.findings import Finding, info, warning
from probes.standard.limits import SENSITIVITY, TOO_WEAK_TO_FIT, UNITS, FieldName
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.bound import BOUND_DEPTH_MM, cautious_bound
from scanner.exposure.extrapolation.design import most_informative
from scanner.exposure.extrapolation.frequencies import FEWEST_READINGS, patterns_of
from scanner.exposure.extrapolation.lines import fit_lines, scatter
from scanner.exposure.extrapolation.pattern_fit import LAYER, FitSetting, PatternFit, fit_pattern
from scanner.exposure.extrapolation.records import (
    Estimate,
    Peak,
    Profile,
    Samples,
    SourceFit,
    profile,
    rms_db,
    tolerance_factor,
)
from scanner.exposure.extrapolation.samples import in_order, samples_of, straight_out
from scanner.exposure.extrapolation.sources import SMALLEST_MM
from scanner.exposure.extrapolation.surface import EvaluationSurface

CLAUSE = "5.3.1"

NOTICE_SAMPLES = 10
"""ISED's notices ask for this many samples in a regression."""

_MOST_PLACES = 1200
"""To choose further readings from."""
_LEAST_NOISE = 0.003
_RECESS = 2.0
"""A maximum further from every reading than this many times `d_meas` is warned of."""

_surface = lru_cache(maxsize=2)(EvaluationSurface)


def fit_field(points: Sequence[Point], setting: FitSetting) -> "FieldFit":
    """The fit of one task's valid readings, of which there must be one at least."""
    points = in_order(points)
    samples = samples_of(points)
    sides: list[str] = [side for side in SIDES if side in samples.sides[samples.sets_level]]
    fits = []
    if sides and samples.values.max() >= TOO_WEAK_TO_FIT and len(points) >= FEWEST_READINGS:
        surface = _surface(setting.enclosure, setting.separation_mm)
        noise = max(scatter(samples), _LEAST_NOISE)
        for measured in patterns_of(points, samples, setting.d_p_mm):
            measured = replace(measured, frequency_hz=measured.frequency_hz or setting.carrier_hz)
            fits.append(fit_pattern(measured, setting, surface, sides, noise))
    return FieldFit(points[0].field, setting, samples, sides, fits)


@dataclass(frozen=True, eq=False)
class FieldFit:
    """One field with the fits of its patterns, which add."""

    name: FieldName
    setting: FitSetting
    samples: Samples
    sides: Sequence[str]
    """Those that have a long reading."""
    fits: Sequence[PatternFit]

    @cached_property
    def estimates(self) -> tuple[Estimate, ...]:
        """One for each side."""
        return tuple(self._estimate(side) for side in self.sides)

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The lower and the upper end of each side."""
        return {estimate.side: (estimate.lower, estimate.value) for estimate in self.estimates}

    @property
    def surface(self) -> EvaluationSurface:
        """The surface at the separation."""
        return _surface(self.setting.enclosure, self.setting.separation_mm)

    def long_readings(self, side: str) -> Samples:
        """Those of one side that set its level."""
        return self.samples.where(self.samples.sets_level & (self.samples.sides == side))

    def most_informative(self, points_mm: Floats, sides: Sequence[str], count: int) -> Ints:
        """Up to `count` of the points (n, 3), whose readings would narrow these sides most."""
        sides = [side for side in sides if self._peak(side, 0.0)]
        if not sides:
            return np.zeros(0, dtype=np.int64)
        widest = max(
            self.fits, key=lambda fit: max(fit.peaks[s].upper - fit.peaks[s].lower for s in sides)
        )
        # Those nearest to the peaks stand close together, and the rest thin out with distance.
        peaks_mm = [widest.peaks[side].position_mm for side in sides]
        apart_mm = KDTree(peaks_mm).query(points_mm)[0]
        rows, share = np.argsort(apart_mm, kind="stable"), 0.03
        while len(rows) > _MOST_PLACES:
            rows, share = rows[thin(points_mm[rows], share * apart_mm[rows])], 1.2 * share
        return rows[most_informative(widest.sensitivities(points_mm[rows], sides), count)]

    def _estimate(self, side: str) -> Estimate:
        long = self.long_readings(side)
        line, read = straight_out(long), float(long.values.max())
        d_mm, along_mm = self._perpendicular(long)
        separation_mm, tolerance_mm = self.setting.separation_mm, self.setting.position_tolerance_mm
        bound = max(cautious_bound(self.name, long, separation_mm, tolerance_mm), read)
        peak, source = self._peak(side, read), None
        if peak is None or (self._may_be_noise and bound < peak.upper):
            peak, findings = (
                Peak(read, bound, bound, along_mm[0], 0.0),
                [self._bounded(read, bound)],
            )
        else:
            source = self._source(peak, d_mm, along_mm)
            findings = list(self._remarks(source, len(line.values), long.nearest_mm))
        return Estimate(
            side=side,
            field=self.name,
            separation_mm=separation_mm,
            value=peak.upper,
            estimate=peak.estimate,
            lower=peak.lower,
            without_margin=peak.estimate,
            margin_db=source.margin_db if source else 0.0,
            position_mm=vector(peak.position_mm),
            basis="source" if source else "bound",
            model=source.model if source else "cautious bound",
            close_readings=int(np.sum(self.samples.roles == "close")) if source else 0,
            samples=profile(line.d_meas_mm, line.values),
            lines=fit_lines(self.name, line.d_meas_mm, line.values, separation_mm),
            source=source,
            findings=tuple(findings),
        )

    @property
    def _may_be_noise(self) -> bool:
        """Whether it is an E under the sensitivity level that no named source explains."""
        unexplained = self.name == "E" and any(fit.model == LAYER for fit in self.fits)
        return unexplained and bool(self.samples.values.max() < SENSITIVITY)

    def _peak(self, side: str, read: float) -> Peak | None:
        """The patterns' peaks as one, with the position tolerance. Never under the reading."""
        if not self.fits or any(side not in fit.peaks for fit in self.fits):
            return None
        peaks, mm = [fit.peaks[side] for fit in self.fits], self.setting.position_tolerance_mm
        shifts = [tolerance_factor(peak.db_per_mm, mm) for peak in peaks]
        lower = max(read, *(peak.lower / shift for peak, shift in zip(peaks, shifts, strict=True)))
        estimate = max(lower, math.fsum(peak.estimate for peak in peaks))
        upper = math.fsum(peak.upper * shift for peak, shift in zip(peaks, shifts, strict=True))
        largest = max(peaks, key=lambda peak: peak.estimate)
        return Peak(lower, estimate, max(upper, estimate), largest.position_mm, largest.db_per_mm)

    def _source(self, peak: Peak, d_mm: Floats, along_mm: Floats) -> SourceFit:
        def curve(points_mm: Floats) -> Profile:
            return profile(d_mm, np.sum([fit.level(points_mm) for fit in self.fits], axis=0))

        outward = self.surface.normal_at
        bottoms = [fit.on_bottom for fit in self.fits if fit.on_bottom]
        excluded = [fit.excluded for fit in self.fits if fit.excluded]
        apart_mm = np.linalg.norm(self.samples.positions_mm - peak.position_mm, axis=1)
        return SourceFit(
            model=" and ".join(dict.fromkeys(fit.model for fit in self.fits)),
            parts=tuple(part for fit in self.fits for part in fit.parts),
            db_per_mm=peak.db_per_mm,
            nearest_reading_mm=apart_mm.min(),
            estimate=peak.estimate,
            position_mm=vector(peak.position_mm),
            margin_db=20 * math.log10(peak.upper / peak.estimate),
            on_bottom=max(bottoms, default=None),
            excluded=max(excluded, default=None),
            residual_db=rms_db(np.array([self.fits[0].misfit])),
            curve=curve(along_mm),
            peak_curve=curve(
                peak.position_mm + np.outer(d_mm - d_mm[0], outward(peak.position_mm))
            ),
        )

    def _perpendicular(self, long: Samples) -> tuple[Floats, Floats]:
        """Distances (n,) from `d_sep` outward, and their points, through the highest reading."""
        line = straight_out(long)
        chosen = line if len(line.values) > 1 else long
        through = chosen.positions_mm[np.argmax(chosen.values)]
        (d_meas_mm,), (outward,) = self.setting.enclosure.outward(through)
        d_mm = np.linspace(self.setting.separation_mm, chosen.d_meas_mm.max(), 60)
        return d_mm, through + np.outer(d_mm - d_meas_mm, outward)

    def _bounded(self, read: float, bound: float) -> Finding:
        unit = UNITS[self.name]
        what = "point charge" if self.name == "E" else f"{SMALLEST_MM:g} mm coil"
        why = f"{self.name} has too few readings to fit"
        if read < SENSITIVITY:
            why = f"{self.name} is too weak to fit: {read:.3g} {unit} at most"
        message = (
            f"{why}. The result, {bound:.3g} {unit}, is a cautious bound: it puts all of the field "
            f"down to a {what} {BOUND_DEPTH_MM[self.name]:g} mm under the surface."
        )
        return info(CLAUSE, message, "fit-bounded")

    def _remarks(self, source: SourceFit, count: int, d_meas_mm: float) -> Iterator[Finding]:
        if 1 < count < NOTICE_SAMPLES:
            message = (
                f"Only {count} readings lie on the perpendicular. ISED's notices ask for "
                f"{NOTICE_SAMPLES} in a regression."
            )
            remedy = "Make room for the probe, or raise the EUT."
            yield warning(CLAUSE, message, "fit-few-samples", remedy)
        if source.nearest_reading_mm > _RECESS * d_meas_mm:
            message = (
                f"The fitted maximum of {self.name} lies where the probe could not go near: the "
                f"closest reading is {source.nearest_reading_mm:.0f} mm from it, not "
                f"{d_meas_mm:.0f} mm. The fit is less certain there."
            )
            yield warning(CLAUSE, message, "fit-in-recess", "A smaller probe gets closer.")
