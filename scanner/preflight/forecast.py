"""Before the scan: roughly which true ratio a fit can show to be within the limit."""

from collections.abc import Iterator

import numpy as np

from plans.model.eut import Eut
from plans.procedures.extrapolation_points import comes_nearer
from plans.scan_task import ScanTask
from probes.findings import Finding, info, warning
from scanner.results.fits import ways_to_narrow

_AWAY_MM = (5.0, 10.0, 20.0, 50.0)
_DECLARED_DB = (0.5, 0.8, 1.5, 2.5)
_UNKNOWN_DB = (10.0, 14.0, 17.0, 24.0)
"""How far the upper end lies over the truth, from readings that far away (`benchmarks.touch`)."""
_DECLARED_DB_PER_MM, _UNKNOWN_DB_PER_MM = 1.4, 2.6


def forecast(task: ScanTask, eut: Eut) -> Iterator[Finding]:
    """Yields the forecast for a task that fits H. E is seldom near its limit."""
    context, separation_mm = task.context, task.info.d_sep_mm or 0.0
    if not task.info.fitted or task.info.field != "H":
        return
    nearest_mm = (
        context.close_mm if comes_nearer(context, context.closest_mm) else context.closest_mm
    )
    antennas, position_tolerance_mm = context.eut.antennas, eut.position_tolerance_mm
    declared = antennas and not eut.covered_antennas(task.info.setup.configuration)
    margins_db = _DECLARED_DB if declared else _UNKNOWN_DB
    db = float(np.interp(nearest_mm - separation_mm, (0, *_AWAY_MM), (0, *margins_db)))
    db += position_tolerance_mm * (_DECLARED_DB_PER_MM if declared else _UNKNOWN_DB_PER_MM)
    reach = (
        f"from {nearest_mm:.3g} mm, the fit can show a pass up to a true ratio of about "
        f"{10 ** (-db / 20):.1g}"
    )
    if declared:
        yield info("5.3.1", f"{reach}, if the declared coils explain the field.", "fit-forecast")
        return
    why = "a client covers the coil" if antennas else "no coil is declared"
    ways = ways_to_narrow(
        context.probe, position_tolerance_mm, undeclared=not antennas, close_pass=context.close_pass
    )
    remedy = f"To settle a higher one: {ways}."
    yield warning("5.3.1", f"{reach}, since {why}.", "fit-forecast", remedy)
