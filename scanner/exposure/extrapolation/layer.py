"""Equivalent sources under the whole skin: a fit that needs no knowledge of what is inside.

Each source has a Gaussian prior. Their variances are learnt from the readings (sparse Bayesian
learning), in turn with the phases that the receiver did not give.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial import KDTree

from geometry.records import Floats, Ints
from probes.signal.units import DB_PER_NEPER
from scanner.exposure.extrapolation.climbing import highest_apart
from scanner.exposure.extrapolation.design import Sensitivities
from scanner.exposure.extrapolation.layer_sites import DEPTH_MM, LayerSites
from scanner.exposure.extrapolation.measured import Measured
from scanner.exposure.extrapolation.phases import first_phases, most_probable
from scanner.exposure.extrapolation.posterior import Quantity, field_at
from scanner.exposure.extrapolation.records import Peak
from scanner.exposure.extrapolation.source_fit import SourceSolution
from scanner.exposure.extrapolation.sources import SourceModel

_NOISES = (0.2, 0.1, 0.05, 0.03, 0.02, 0.015, 0.01, 0.01)
"""The noise that each round assumes, so that broad features settle first."""
_ROUNDS_BY_TOTAL = 2
_LEARNING = 0.7

_DEVIATIONS = 4.5
"""How many lie between the mean and each end of the interval, with readings 10 mm away or nearer.

The phases are taken as known, and real sources are less even than the prior, so two are too few.
This figure and the three factors below come from `benchmarks.touch`.
"""
_FURTHER_MM, _FURTHER_POWER = 10.0, 0.3
_FAR_MM, _FAR_POWER = 25.0, 0.7
_WITHOUT_AXES = 1.25
_LIFT = 0.8
"""In pitches: from this far, the points give the field of a continuous layer."""
_WELL_KNOWN = 0.4
"""This share of the way out to the readings, the field no longer hangs on the prior."""
_UNCERTAIN = 6
_NARROWED = 120
"""Further readings are chosen for this many points: those with the highest upper ends."""


@dataclass(frozen=True, eq=False)
class LayerFit:
    """The posterior of the equivalent sources, and of any declared coils beside them."""

    measured: Measured
    sites: LayerSites
    coils: Sequence[SourceModel]
    variances: Floats
    """The prior's."""
    mean: Floats
    """(sources, parts), in prior deviations."""
    seen: Floats
    """(rows, sources): its square is the share of the prior that the readings remove."""
    misfit: float

    def fields(self, points_mm: Floats) -> Floats:
        """Those (n, 3, sources) of the sites, and then those of the coils."""
        return _columns(self.sites, self.coils, field_at(points_mm))

    def level(self, points_mm: Floats) -> Floats:
        """The RMS field (n,) over the posterior."""
        return np.asarray(np.hypot(*self._moments(points_mm)))

    def estimate(self, quantity: Quantity) -> Floats:
        """The magnitudes (n,) of the quantity in the mean field."""
        return np.asarray(np.linalg.norm(quantity(self._mean_field), axis=(1, 2)), dtype=float)

    def upper_ends(self, quantity: Quantity, groups: Ints) -> Floats:
        """The upper end of the highest magnitude in each group. `groups` (n,) counts from 0."""
        mean, deviation = self._moments_of(quantity)
        ends = np.zeros(groups.max() + 1)
        np.maximum.at(ends, groups, mean + self._deviations * deviation)
        return ends

    def uncertain_rows(self, side: str) -> Ints:
        """The points of the evaluation surface that have the highest upper ends, well apart."""
        (mean, deviation), sites = self._on_surface, self.sites
        upper, places = mean + self._deviations * deviation, sites.surface.places(sites.rows)
        apart_mm = 0.5 * self._nearest_mm
        return sites.rows[highest_apart(places, upper, [side], _UNCERTAIN, apart_mm)]

    def _mean_field(self, points_mm: Floats) -> Floats:
        of_points, of_coils = self._strengths
        of_sites = self.sites.point_fields(points_mm).reshape(-1, len(of_points)) @ of_points
        in_coils = _coil_fields(self.coils, points_mm) @ of_coils
        return np.asarray(of_sites.reshape(in_coils.shape) + in_coils)

    @cached_property
    def _strengths(self) -> tuple[Floats, Floats]:
        """The mean, as the strengths of the points and those of the coils."""
        strengths = np.sqrt(self.variances)[:, None] * self.mean
        of_sites, of_coils = np.split(strengths, [len(self.sites.areas_mm2)])
        return self.sites.on_points(of_sites).astype(np.float32), of_coils

    def level_on_surface(self, points_mm: Floats) -> Floats:
        """The same at points of the evaluation surface, where single sources would show."""
        sites_mm = self.sites.surface.points_mm[self.sites.rows]
        apart_mm, near = KDTree(sites_mm).query(points_mm, k=range(1, min(4, len(sites_mm)) + 1))
        weights = 1 / (apart_mm**2 + 1)
        return np.asarray(np.average(np.hypot(*self._on_surface)[near], axis=1, weights=weights))

    def peaks(self, sides: Sequence[str]) -> dict[str, Peak]:
        """By side."""
        surface, rows = self.sites.surface, self.sites.rows
        (mean, deviation), lower = self._on_surface, self._lower
        estimates, upper = np.hypot(mean, deviation), mean + self._deviations * deviation
        db_per_mm = DB_PER_NEPER / (surface.separation_mm + 2 * DEPTH_MM)
        peaks = {}
        for side in sides:
            there = np.flatnonzero(surface.sides[rows] == side)
            if len(there):
                low, middle, high = (float(ends[there].max()) for ends in (lower, estimates, upper))
                top = rows[there[np.argmax(estimates[there])]]
                peaks[side] = Peak(low, middle, high, surface.points_mm[top], db_per_mm)
        return peaks

    def sensitivities(self, points_mm: Floats, sides: Sequence[str]) -> Sensitivities:
        """Of readings at these points (n, 3), and of the highest upper ends of these sides."""
        (mean, deviation), sites = self._on_surface, self.sites
        upper = mean + self._deviations * deviation
        there = np.flatnonzero(np.isin(sites.surface.sides[sites.rows], sides))
        there = there[np.argsort(-upper[there], kind="stable")[:_NARROWED]]
        deviations = np.sqrt(self.variances, dtype=np.float32)
        results = self.fields(self._lifted_mm[there]) * deviations * upper[there, None, None] ** 2
        readings = self.fields(points_mm) * deviations
        totals = np.linalg.norm(readings @ self.mean.astype(np.float32), axis=(1, 2))
        readings /= _NOISES[-1] * self.measured.scales_for(totals)[:, None, None]
        results /= max(np.abs(results).max(initial=0.0), 1e-300)
        return Sensitivities(readings, results.reshape(-1, len(deviations)), self.seen)

    @cached_property
    def _nearest_mm(self) -> float:
        """From the evaluation surface to the nearest reading."""
        points_mm = self.sites.surface.points_mm
        return float(KDTree(self.measured.positions_mm).query(points_mm)[0].min())

    @property
    def _deviations(self) -> float:
        further = float(max(self._nearest_mm / _FURTHER_MM, 1.0) ** _FURTHER_POWER)
        further *= float(max(self._nearest_mm / _FAR_MM, 1.0) ** _FAR_POWER)
        return _DEVIATIONS * further * (1.0 if self.measured.axes_known else _WITHOUT_AXES)

    @property
    def _lifts_mm(self) -> Floats:
        near_mm = self.sites.surface.separation_mm + DEPTH_MM
        return np.asarray(np.maximum(_LIFT * self.sites.pitches_mm - near_mm, 0))

    @property
    def _lifted_mm(self) -> Floats:
        surface, rows = self.sites.surface, self.sites.rows
        return surface.points_mm[rows] + self._lifts_mm[:, None] * surface.normals[rows]

    @cached_property
    def _on_surface(self) -> tuple[Floats, Floats]:
        """Over each point: the mean's magnitude, and the deviation.

        They are taken a little further out. The fine structure that this leaves out is added as
        the prior has it.
        """
        sites, near_mm = self.sites, self.sites.surface.separation_mm + DEPTH_MM
        far_mm = near_mm + self._lifts_mm
        mean, deviation = self._moments(self._lifted_mm)
        density = sites.fine_density(self.variances[: len(sites.areas_mm2)])
        return mean, np.sqrt(deviation**2 + np.pi * density * (1 / near_mm**2 - 1 / far_mm**2))

    @cached_property
    def _lower(self) -> Floats:
        """A field is highest at its boundary, so its level further out is a lower end."""
        surface, rows = self.sites.surface, self.sites.rows
        out_mm = _WELL_KNOWN * self._nearest_mm
        points_mm = surface.points_mm[rows] + out_mm * surface.normals[rows]
        mean, deviation = self._moments(points_mm)
        clear = surface.enclosure.distance(points_mm) > surface.separation_mm + 0.9 * out_mm
        return np.where(
            clear, np.clip(mean - self._deviations * deviation, 0, self._on_surface[0]), 0
        )

    def _moments(self, points_mm: Floats) -> tuple[Floats, Floats]:
        """The magnitude (n,) of the mean field at these points, and the RMS deviation from it."""
        blocks = np.array_split(points_mm, len(points_mm) // 400 + 1)
        mean, deviation = np.hstack([self._moments_of(field_at(block)) for block in blocks])
        return mean, deviation

    def _moments_of(self, quantity: Quantity) -> tuple[Floats, Floats]:
        columns = _columns(self.sites, self.coils, quantity)
        columns = columns.reshape(3 * len(columns), -1) * np.sqrt(self.variances, dtype=np.float32)
        powers = ((columns @ self.mean) ** 2).reshape(len(columns) // 3, -1).sum(axis=1)
        left = (columns**2).sum(axis=1) - ((columns @ self.seen.T.astype(np.float32)) ** 2).sum(
            axis=1
        )
        return np.sqrt(powers), np.sqrt(np.maximum(left.reshape(-1, 3).sum(axis=1), 0))


def fit_layer(start: SourceSolution, coils: Sequence[SourceModel]) -> LayerFit:
    """The layer that explains the readings, beside these coils. `start` gives the first phases."""
    measured, sites = start.measured, LayerSites.under(start.surface, start.measured)
    count = len(sites.areas_mm2)

    def fields(points_mm: Floats) -> Floats:
        return _columns(sites, coils, field_at(points_mm))

    design = measured.at_centre(fields)
    if measured.axes_known:
        design += measured.aperture_error(fields)
    design = (design / measured.scales[:, None, None]).reshape(-1, design.shape[-1])
    powers = np.sum(design**2, axis=0) / len(measured.totals)
    variances = np.append(sites.areas_mm2 / (powers[:count] @ sites.areas_mm2), 1 / powers[count:])
    sensed, identity = first_phases(start), np.eye(len(design))
    for step, noise in enumerate(np.maximum(_NOISES, 1.5 * start.least_noise), 1):
        scaled = design * np.sqrt(variances)
        root = cholesky(scaled @ scaled.T + noise**2 * identity, lower=True)
        whitening = solve_triangular(root, identity, lower=True)
        levels = (measured.total_only if step <= _ROUNDS_BY_TOTAL else measured).levels
        sensed = most_probable(sensed, levels / measured.scales[:, None], whitening.T @ whitening)
        seen = whitening @ scaled
        mean = seen.T @ (whitening @ sensed)
        if step < len(_NOISES):
            variances = _learnt(variances, sites, (mean**2).sum(axis=1), (seen**2).sum(axis=0))
    predicted = ((scaled @ mean) ** 2).sum(axis=1).reshape(-1, 3) * measured.scales[:, None] ** 2
    misfit = float(np.sqrt(np.mean(measured.errors(predicted) ** 2)))
    return LayerFit(measured, sites, coils, variances, mean, seen, misfit)


def _columns(sites: LayerSites, coils: Sequence[SourceModel], quantity: Quantity) -> Floats:
    """The quantity (n, 3, sources) for each site and then each coil, in single precision."""
    of_sites = sites.with_patches(quantity(sites.point_fields))
    return np.dstack([of_sites, quantity(partial(_coil_fields, coils))]) if coils else of_sites


def _coil_fields(coils: Sequence[SourceModel], points_mm: Floats) -> Floats:
    """(n, 3, coils), as they are drawn."""
    as_drawn = [coil.field(coil.first_guess, points_mm).real for coil in coils]
    return np.dstack([np.zeros((*points_mm.shape, 0)), *as_drawn]).astype(np.float32)


def _learnt(variances: Floats, sites: LayerSites, found: Floats, expected: Floats) -> Floats:
    """MacKay's update: a variance grows where the mean is larger than its prior explains."""
    count = len(sites.areas_mm2)
    found, expected = (
        np.append(sites.sharing @ each[:count], each[count:]) + 1e-12 for each in (found, expected)
    )
    variances = variances * (found / expected) ** _LEARNING
    return np.append(sites.with_fine_structure(variances[:count]), variances[count:])
