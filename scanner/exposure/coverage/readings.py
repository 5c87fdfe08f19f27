"""The proof that the lines, points or orientations which are prescribed were all read."""

from collections.abc import Hashable, Iterator

from plans.obligations.model import Proof, ReadingSet
from probes.findings import incomplete
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence

_SHORT_OF_THE_TOP_MM = 180.0
"""A line counts if its readings come this near to its top."""


def prove_readings(owed: ReadingSet, evidence: EvidenceSet) -> Proof:
    """Counts what has a final reading with every probe."""
    names = evidence.assessments_sharing(owed)
    count = min(
        len(
            {
                item
                for scan in scans
                if scan.task.procedure == owed.procedure and scan.task.assessment in names
                for item in _read(owed, scan)
            }
        )
        for scans in evidence.scans_by_range(owed)
    )
    if count >= owed.count:
        return Proof("measured", "Read in full.")
    message = f"it needs {owed.subject}, and has {count} of {owed.count} in full."
    remedy = (
        "Scan both fields, clear the probe's way, and take what the stage cannot reach by hand "
        '(by_hand = "beyond-reach").'
    )
    return Proof.open(incomplete(owed.clause, message, "readings-missing", remedy))


def _read(owed: ReadingSet, scan: ScanEvidence) -> Iterator[Hashable]:
    sides = {point.side for point in scan.finals}
    if owed.unit == "point":
        yield from range(len(scan.finals))
    elif owed.unit == "orientation":
        if len(sides) >= max(owed.sides, 1):
            yield scan.task.setup.placement.rotation_deg
    else:
        high = owed.top_mm - _SHORT_OF_THE_TOP_MM
        lines = sides & {point.side for point in scan.points if point.position_mm[2] >= high}
        if not owed.name:
            yield from lines
        elif len(sides) > 1:
            yield from lines & {owed.name}
