"""How much the field changed during a scan, by the readings of one reference point."""

import math
from collections.abc import Iterator, Sequence

from probes.findings import Finding, incomplete, warning
from probes.standard.limits import SENSITIVITY, UNITS
from scanner.exposure.cloud import Point
from scanner.exposure.references import MAX_DB, NOTABLE_SHARE, ReferenceReading, ReferenceSeries
from scanner.exposure.results import Drift, Result, Total

_NOTABLE_DB = 20 * math.log10(1 + NOTABLE_SHARE)
_CAUSES = "The cause is the EUT's power, or lost steps or backlash of the stage."


def drift_of(
    series: ReferenceSeries, bounding: Sequence[ReferenceReading], point: Point
) -> Drift | None:
    """From the highest level to the lowest of `bounding`, if that is strong enough to tell."""
    highest = series.highest
    others = [reading for reading in reversed(bounding) if reading != highest]
    if not others:
        return None
    lowest = min(others, key=lambda reading: reading.level)
    beyond_noise = series.tolerance.is_below(lowest.level, highest.level)
    if highest.level <= SENSITIVITY and not beyond_noise:
        return None
    before, after = (one.level for one in sorted((highest, lowest), key=lambda one: one.number))
    least = SENSITIVITY / 1000
    return Drift(
        configuration=point.configuration,
        probe=point.probe,
        field=point.field,
        position_mm=point.position_mm,
        before=before,
        after=after,
        change_db=20 * math.log10(max(after, least) / max(before, least)),
        beyond_noise=beyond_noise,
    )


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
        "Keep the EUT at its highest power, as with a fixed load for a battery. Then go on with "
        "`nsscan resume --retake`."
    )
    if size_db > MAX_DB and drift.beyond_noise:
        message = f"{change}, so the worst case may have been missed. {_CAUSES}"
        yield incomplete("5.4.1", message, "drift", remedy)
    elif others + ratio <= 1 < others + ratio * 10 ** (size_db / 20):
        message = f"{change}, which is more than its margin to the limit. {_CAUSES}"
        yield incomplete("5.4.1", message, "drift", remedy)
    elif size_db > _NOTABLE_DB:
        remedy = "Check that the EUT was at its highest power."
        yield warning("5.4.1", f"{change}. {_CAUSES}", "drift", remedy)
