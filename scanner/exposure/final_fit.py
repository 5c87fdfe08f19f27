"""What only a task's last fit needs: its maps, its fall with distance, and what it induces."""

from collections.abc import Sequence

import numpy as np

from geometry.records import Floats
from probes.findings import Finding, info
from probes.signal.units import hertz
from scanner.exposure.extrapolation import falloff
from scanner.exposure.extrapolation.bound import cautious_bound
from scanner.exposure.extrapolation.fit import FieldFit
from scanner.exposure.extrapolation.intervals import MARGIN_DB
from scanner.exposure.extrapolation.pattern_fit import LAYER
from scanner.exposure.extrapolation.records import (
    Estimate,
    Induced,
    Profile,
    SideMap,
    SourceFit,
    profile,
)
from scanner.exposure.induced.peaks import induced_peaks
from scanner.exposure.induced.potential import skin_depth_mm

_MAP_POINTS = 2500


def final_estimates(fit: FieldFit) -> tuple[Estimate, ...]:
    """The fit's estimates, with all that the results and the brief show."""
    modelled = [estimate.side for estimate in fit.estimates if estimate.source]
    worst = max(fit.estimates, key=lambda estimate: estimate.value, default=None)
    curves = _falloffs(fit, modelled)
    induced = _induced(fit, modelled) if fit.name == "H" else {}
    return tuple(
        one.model_copy(
            update={
                "source": _with_map(fit, one, _MAP_POINTS if one is worst else _MAP_POINTS // 5),
                "falloff": curves[one.side],
                "induced": induced.get(one.side),
            }
        )
        for one in fit.estimates
    )


def _with_map(fit: FieldFit, estimate: Estimate, most_points: int) -> SourceFit | None:
    if estimate.source is None:
        return None
    points_mm = fit.surface.points_mm[fit.surface.even_sample([estimate.side], most_points)]
    values = np.sum([one.level_on_surface(points_mm) for one in fit.fits], axis=0)
    side_map = SideMap(points_mm=points_mm.tolist(), values=values.tolist())
    return estimate.source.model_copy(update={"side_map": side_map})


def _falloffs(fit: FieldFit, modelled: Sequence[str]) -> dict[str, Profile]:
    """By side. The skin may be nearer by the tolerance, so each level holds that much further."""
    separation_mm, tolerance_mm = fit.setting.separation_mm, fit.setting.position_tolerance_mm
    scan_mm = fit.samples.where(fit.samples.roles != "close").nearest_mm
    at_mm = falloff.distances_mm(separation_mm, scan_mm)
    levels: dict[str, Floats] = {}
    if modelled:
        each = [falloff.upper_ends(one.posterior, fit.surface, modelled, at_mm) for one in fit.fits]
        levels = dict(zip(modelled, np.sum(each, axis=0), strict=True))
    curves = {}
    for estimate in fit.estimates:
        side, long = estimate.side, fit.long_readings(estimate.side)
        if side not in levels:
            within_mm = np.minimum(at_mm, long.nearest_mm)
            levels[side] = np.array([cautious_bound(fit.name, long, mm, 0.0) for mm in within_mm])
        beyond = long.d_meas_mm >= at_mm[:, None]
        read = (long.values * beyond).max(axis=1) * 10 ** (MARGIN_DB[fit.name] / 20)
        falling = np.maximum.accumulate(np.maximum(levels[side], read)[::-1])[::-1]
        values = np.append(estimate.value, falling)
        curves[side] = profile(np.append(separation_mm, at_mm + tolerance_mm), values)
    return curves


def _induced(fit: FieldFit, modelled: Sequence[str]) -> dict[str, Induced | Finding]:
    if reason := _why_method_fails(fit):
        return dict.fromkeys(fit.sides, reason)
    peaks = {}
    if modelled:
        peaks = induced_peaks(fit.fits, fit.surface, modelled, fit.setting.position_tolerance_mm)
    message = "no internal E-field is given: H is too weak, or has too few readings, to fit."
    return {
        side: peaks.get(side, info("4.4.1", message, "internal-e-no-fit")) for side in fit.sides
    }


def _why_method_fails(fit: FieldFit) -> Finding | None:
    if any(one.model == LAYER and not one.measured.axes_known for one in fit.fits):
        message = (
            "no internal E-field is given: it needs the direction of H, which neither the readings "
            "nor a declared coil give."
        )
        remedy = "Give the probe's element_axes, or declare each coil where it is."
        return info("4.4.1", message, "internal-e-needs-direction", remedy)
    sizes_mm = [antenna.largest_mm for antenna in fit.setting.antennas]
    size_mm = max(sizes_mm or np.ptp(fit.setting.enclosure.bounds_mm, axis=0).tolist())
    highest_hz = max((one.measured.frequency_hz for one in fit.fits), default=0.0)
    if not all(one.measured.frequency_hz for one in fit.fits):
        message = (
            "no internal E-field is given: a time-domain reading has no frequency, and the job "
            "declares no sinusoidal carrier."
        )
        remedy = "Scan in the frequency domain."
        return info("4.4.1", message, "internal-e-needs-frequency", remedy)
    if highest_hz and size_mm > skin_depth_mm(highest_hz):
        message = (
            f"no internal E-field is given: at {hertz(highest_hz)} the skin depth in tissue is "
            f"{skin_depth_mm(highest_hz):.0f} mm, less than the source's {size_mm:.0f} mm, so a "
            "body would disturb H."
        )
        remedy = "Use a full-wave simulation (RSS-102.NS.SIM)."
        return info("4.4.1", message, "internal-e-beyond-method", remedy)
    return None
