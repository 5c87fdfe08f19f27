"""What the journal stores of a scan task: what it assesses, and what it concluded."""

from collections.abc import Hashable, Iterable
from typing import Literal

from geometry.records import Record
from plans.model.setup import Setup
from probes.findings import Finding, Location
from probes.standard.limits import TOO_WEAK_TO_FIT, FieldName

Waiver = Literal["small-probe", "no-metal"]


class ScanTaskInfo(Record):
    """What one scan task assesses. The journal stores it, so that results need no planner."""

    assessment: str
    part: str
    procedure: str
    setup: Setup
    probe: str
    field: FieldName
    sides: tuple[str, ...]
    d_sep_mm: float | None
    fitted: bool
    d_p_mm: float
    waiver: Waiver | None
    tolerance_mm: float
    sar: bool
    findings: tuple[Finding, ...]
    """What was known before anything moved."""
    noise_floor: float = TOO_WEAK_TO_FIT
    """Its probe's, in V/m or A/m."""

    @property
    def location(self) -> Location:
        """The assessment, part, configuration and field."""
        return Location(self.assessment, self.part, self.setup.configuration.name, "", self.field)

    def located(self, findings: Iterable[Finding] = ()) -> list[Finding]:
        """Its own findings and these further ones about its field, each with its place."""
        place = vars(self.location)
        of_part = [finding.at(**place | {"field": ""}) for finding in self.findings]
        return of_part + [finding.at(**place) for finding in findings]

    @property
    def identity(self) -> Hashable:
        """What must be the same for a task of another plan to be this one."""
        return self.location, self.probe, self.sides, self.d_sep_mm, self.setup.identity

    @property
    def title(self) -> str:
        """The assessment, part and configuration, as one name."""
        return ", ".join(filter(None, [self.assessment, self.part, self.setup.configuration.name]))


class SearchRecord(Record):
    """How the maxima were found, for the brief (A.2)."""

    method: str
    pitch_mm: float
    readings: int
    stopped: str
    share_reached: dict[str, float]
    """For each side, the share of what counts that the probe could get to."""
    unsettled: tuple[str, ...] = ()
    """The sides where it gave up before it could rule out a higher maximum."""
    coarse: tuple[str, ...] = ()
    """The sides so far under the worst case that their maxima were sought only coarsely."""


class Conclusion(Record):
    """What a finished task reports besides its readings."""

    findings: tuple[Finding, ...] = ()
    searches: tuple[SearchRecord, ...] = ()

    def __add__(self, more: "Conclusion") -> "Conclusion":
        findings, searches = self.findings + more.findings, self.searches + more.searches
        return Conclusion(findings=findings, searches=searches)
