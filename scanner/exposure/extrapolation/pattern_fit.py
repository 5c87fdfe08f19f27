"""The fit of one frequency's pattern: by named sources if they explain it, or else by a layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from geometry.antennas import Antenna
from geometry.enclosure import Enclosure
from geometry.records import Floats
from scanner.exposure.extrapolation.declared_coil import DeclaredCoil
from scanner.exposure.extrapolation.design import Sensitivities
from scanner.exposure.extrapolation.explain import explain
from scanner.exposure.extrapolation.intervals import MARGIN_DB, SourceIntervals
from scanner.exposure.extrapolation.layer import fit_layer
from scanner.exposure.extrapolation.measured import Measured
from scanner.exposure.extrapolation.posterior import FitPosterior
from scanner.exposure.extrapolation.records import Peak
from scanner.exposure.extrapolation.source_fit import SourceSolution, Term
from scanner.exposure.extrapolation.surface import EvaluationSurface

NAMED, LAYER = "named sources", "equivalent sources"

_MOST_MISFIT = 0.012
"""Named sources explain the readings if they miss them by less than this, or twice the noise."""
_BARE_MM = 7.0
"""A coil that lies deeper may have a client over it, drawn as part of the enclosure."""


@dataclass(frozen=True)
class FitSetting:
    """What the job says of the EUT that a scan is fitted to."""

    enclosure: Enclosure
    antennas: Sequence[Antenna]
    """In the EUT frame, which is `enclosure.frame`."""
    covered: Sequence[Antenna]
    """Those of them that a client lies over."""
    separation_mm: float
    position_tolerance_mm: float
    d_p_mm: float
    carrier_hz: float = 0.0
    """For readings that have no frequency: the highest declared, if all are sinusoidal."""


@dataclass(frozen=True)
class PatternFit:
    """One pattern's field at the separation."""

    model: str
    parts: tuple[str, ...]
    measured: Measured
    posterior: FitPosterior
    peaks: dict[str, Peak]
    level: Callable[[Floats], Floats]
    """The estimate at any points (n, 3)."""
    level_on_surface: Callable[[Floats], Floats]
    sensitivities: Callable[[Floats, Sequence[str]], Sensitivities]
    """Of readings at points (n, 3), and of some sides' results."""
    misfit: float
    on_bottom: tuple[float, float] | None = None
    excluded: float | None = None


def fit_pattern(
    measured: Measured,
    setting: FitSetting,
    surface: EvaluationSurface,
    sides: Sequence[str],
    noise: float,
) -> PatternFit:
    """The fit for these sides. `noise` is the readings' scatter, as a share."""
    coils = [
        DeclaredCoil(antenna, surface, setting.position_tolerance_mm, sides)
        for antenna in setting.antennas
    ]
    # Under a client, a little ferrite and metal could imitate a field that mostly cancels.
    uncovered = [coil for coil in coils if coil.antenna not in setting.covered]
    declared = [coil.current(measured.field, backed=coil in uncovered) for coil in coils]
    declared += [coil.voltage() for coil in coils if measured.field == "E"]
    solution = explain(measured, declared, surface, noise)
    if solution.terms and solution.is_plausible and solution.misfit < max(2 * noise, _MOST_MISFIT):
        intervals = SourceIntervals(solution, sides)
        if intervals.hidden_probability < 0.5:
            return _by_named(solution, intervals)
    centres_mm = [surface.enclosure.frame.to_parent([coil.antenna.centre_mm]) for coil in uncovered]
    bare = [
        coil.current("H", backed=False)
        for coil, centre_mm in zip(uncovered, centres_mm, strict=True)
        if measured.field == "H" and 0 < surface.depth_mm(centre_mm)[0] < _BARE_MM
    ]
    layer = fit_layer(solution, bare)
    parts = f"{len(layer.sites.rows)} sources under the skin", *(coil.name for coil in bare)
    levels = layer.level, layer.level_on_surface, layer.sensitivities
    return PatternFit(LAYER, parts, measured, layer, layer.peaks(sides), *levels, layer.misfit)


def _by_named(solution: SourceSolution, intervals: SourceIntervals) -> PatternFit:
    on_bottom = None
    if "bottom" not in intervals.sides and (bottom := intervals.peaks.get("bottom")):
        # No reading checks the model on that side, so the fixed margin counts twice.
        on_bottom = bottom.lower / 10 ** (MARGIN_DB[solution.measured.field] / 20), bottom.estimate
    parts = tuple(map(_described, solution.terms))
    figures = solution.misfit, on_bottom, intervals.excluded
    levels = intervals.level, intervals.level, intervals.sensitivities
    return PatternFit(
        NAMED, parts, solution.measured, intervals, intervals.peaks, *levels, *figures
    )


def _described(term: Term) -> str:
    place = ", ".join(f"{mm:z.1f}" for mm in term.points_mm.mean(axis=0))
    return f"{term.model.name} at [{place}] mm"
