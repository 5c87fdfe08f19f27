"""4.2: from which separation, or at which drive, every reference level is met."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.interpolate import PchipInterpolator

from geometry.records import Floats
from plans.eut_types.table_top import LEGS
from probes.findings import Location
from scanner.exposure.results import Coverage, Result, Total, Worst
from scanner.exposure.total import total_exposure
from scanner.exposure.worst_case import FittedLevel

_STEP_MM = 0.1


def least_separation_mm(places: Iterable[Coverage]) -> float:
    """The least separation at which every one of these places is assessed."""
    by_side = defaultdict(list)
    for one in places:
        by_side[one.where.configuration, one.where.side or one.where.part].append(one.separation_mm)
    return max((min(mm or 0.0 for mm in same) for same in by_side.values()), default=0.0)


def assessed_places(coverage: Iterable[Coverage]) -> list[Coverage]:
    """The obligations that concern a place at a separation, and are not waived."""
    return [one for one in coverage if one.separation_mm is not None and one.status != "waived"]


def separation_for_anyone_mm(coverage: Iterable[Coverage]) -> float:
    """The least that the assessments cover. Legs under a table, and a vehicle, are apart."""
    places = assessed_places(coverage)
    return least_separation_mm(
        one for one in places if one.code != "perimeter" and one.where.part != LEGS
    )


def ratios_at(result: Result, fits: Iterable[FittedLevel], distances_mm: Floats) -> Floats:
    """A result's exposure ratio at these distances from the enclosure, from its upper end.

    No source lies outside the enclosure, so a level without a fit holds further out too.
    """
    curves = [fit.falloff for fit in fits if fit.falloff.d_mm and min(fit.falloff.values) > 0]
    if not curves:
        return np.full(len(distances_mm), result.ratio)
    values = np.zeros(len(distances_mm))
    for curve in curves:
        within_mm = np.clip(distances_mm, curve.d_mm[0], curve.d_mm[-1])
        values += np.exp(PchipInterpolator(curve.d_mm, np.log(curve.values))(within_mm))
    # A probe without a fit adds its level. A reading above the fit raises all of it.
    fitted = math.fsum(curve.values[0] for curve in curves)
    return (values + max(result.value - fitted, 0.0)) * result.ratio / result.value


def compliance_distance_mm(
    results: Sequence[Worst],
    fits: Mapping[Location, Mapping[str, FittedLevel]],
    elsewhere: float,
    nearest_mm: float,
) -> float | None:
    """The least separation beyond `nearest_mm` from which the TER stays within 1, if any."""
    of_results = [fits.get(one.location(one.assessment), {}).values() for one in results]
    ends_mm = [mm for each in of_results for fit in each for mm in fit.falloff.d_mm[-1:]]
    distances_mm = np.arange(nearest_mm, max([nearest_mm, *ends_mm]) + _STEP_MM / 2, _STEP_MM)
    curves = [ratios_at(*pair, distances_mm) for pair in zip(results, of_results, strict=True)]
    # From the outside in, so that the TER only falls and can be bisected.
    ratios = np.maximum.accumulate(np.array(curves)[:, ::-1], axis=1)[:, ::-1]

    def is_met(column: int) -> bool:
        there = zip(results, ratios[:, column], strict=True)
        moved = [result.model_copy(update={"ratio": ratio}) for result, ratio in there]
        return total_exposure(moved, elsewhere).ter <= 1

    first = bisect_left(range(len(distances_mm)), True, key=is_met)
    return round(float(distances_mm[first]), 3) if first < len(distances_mm) else None


def drive_factor(total: Total) -> float | None:
    """The share of the drive at which a TER over 1 becomes 1, if E and H fall with it."""
    if total.ter <= 1 or total.elsewhere >= 1:
        return None
    return (1 - total.elsewhere) / (total.ter - total.elsewhere)
