"""A task with all that it concerns, and the batches that its targets are read in."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from geometry.records import Floats, Record
from plans.bench import Bench
from plans.maxima import pitch_findings, share_findings
from plans.placement import Waiver
from plans.search.dialogue import SearchSettings
from plans.space import Access
from plans.stations import Setup
from plans.task import Target, Task
from probes.findings import Finding, incomplete
from probes.limits import FieldName

Check = Literal["", "before", "after", "ambient", "range"]
"""What a reading of role `reference` is for: drift, the EUT off, or the survey of 5.3.4."""


class Subject(Record):
    """What one task assesses. The journal keeps it, so that results need no plan."""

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

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.assessment, self.part, self.setup.configuration.name]))


@dataclass(frozen=True, eq=False)
class Work:
    subject: Subject
    task: Task
    bench: Bench
    survey: list[Target]
    """The task's first batch."""
    settings: SearchSettings

    def shares_reached(self) -> dict[str, float]:
        """For each side of its space, before any route is sought."""
        space = self.task.space
        return {} if space is None else space.shares_reached(space.sites.access)

    def missed_mm(self) -> Floats:
        """The places (n, 3) of its space and survey that no attitude of the head can stand on."""
        points = np.reshape([target.position_mm for target in self.survey], (-1, 3))
        normals = np.reshape([target.normal for target in self.survey], (-1, 3))
        missed = points[~self.bench.reach.solve(points, normals)[1]]
        if (space := self.task.space) is None:
            return missed
        return np.vstack([missed, space.nodes.points_mm[space.nodes.access == Access.UNREACHED]])

    def foreseen_findings(self) -> list[Finding]:
        """Those of its conclusion that are known beforehand: what it will miss or not reach."""
        findings = share_findings(self.shares_reached())
        if self.task.space is not None:
            findings += pitch_findings(self.task.space, self.settings)
        elif len(missed := self.missed_mm()):
            first = ", ".join(f"{each:g}" for each in missed[0])
            message = f"the probe cannot reach {len(missed)} of the points, the first at [{first}]."
            findings.append(incomplete("5.3.6.3", message))
        return findings

    def order(self, number: int, target: Target) -> "Order":
        surveys_range = self.bench.probe.purpose == "range-survey"
        return Order(number, target, "range" if surveys_range else "")


@dataclass(frozen=True)
class Order:
    work: int
    """An index into `Plan.works`."""
    target: Target
    check: Check = ""


@dataclass(frozen=True)
class Batch:
    """Targets to be read in any sequence, all in one set-up."""

    setup: Setup
    orders: tuple[Order, ...]
