"""How much the field changed during a scan, from one point read before and after it."""

import math
from collections.abc import Iterator, Sequence

from probes.findings import Finding, incomplete, warning
from probes.standard.limits import SENSITIVITY, UNITS
from scanner.exposure.cloud import Point
from scanner.exposure.results import Drift, Result, Total

NOTABLE_DB = 20 * math.log10(1.05)
MAX_DB = 1.0


def drifts(points: Sequence[Point]) -> list[Drift]:
    """The drift of each pair of reference readings that is strong enough to tell."""
    before = {point.task_id: point for point in points if point.check == "before"}
    found = []
    for after in points:
        first = before.get(after.task_id)
        both_read = after.check == "after" and after.task_id is not None
        if both_read and first and max(first.value, after.value) > SENSITIVITY:
            least = SENSITIVITY / 1000
            found.append(
                Drift(
                    configuration=after.configuration,
                    probe=after.probe,
                    field=after.field,
                    position_mm=after.position_mm,
                    before=first.value,
                    after=after.value,
                    change_db=20 * math.log10(max(after.value, least) / max(first.value, least)),
                )
            )
    return found


def drift_findings(
    found: Sequence[Drift], results: Sequence[Result], total: Total
) -> Iterator[Finding]:
    """Yields a finding for each drift that is notable, or could change the verdict."""
    for drift in found:
        key = drift.field, drift.configuration
        affected = [result for result in results if (result.field, result.configuration) == key]
        ratio, others = max((result.ratio for result in affected), default=0.0), total.elsewhere
        if any(result.transmitter for result in affected):
            others += (total.e_sum if drift.field == "E" else total.h_sum) - ratio
        for finding in _judged(drift, ratio, others):
            yield finding.at(run=drift.run, configuration=drift.configuration, field=drift.field)


def _judged(drift: Drift, ratio: float, others: float) -> Iterator[Finding]:
    """`ratio` is the highest that the change could have made too low. `others` add to it (5.5)."""
    unit, size_db = UNITS[drift.field], abs(drift.change_db)
    change = (
        f"the reference reading went from {drift.before:.4g} to {drift.after:.4g} "
        f"{unit} ({drift.change_db:+.2f} dB) during the scan"
    )
    remedy = (
        "Keep the EUT at its highest power, as with a fixed load for a battery, and scan again."
    )
    if size_db > MAX_DB:
        yield incomplete(
            "5.4.1", f"{change}, so the worst case may have been missed.", "drift", remedy
        )
    elif others + ratio <= 1 < others + ratio * 10 ** (size_db / 20):
        yield incomplete(
            "5.4.1", f"{change}, which is more than its margin to the limit.", "drift", remedy
        )
    elif size_db > NOTABLE_DB:
        yield warning(
            "5.4.1", f"{change}.", "drift", "Check that the EUT was at its highest power."
        )
