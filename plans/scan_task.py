"""The unit of a plan: one procedure, with one probe, in one set-up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.records import Floats, Mask
from plans.domains.layout import DomainMap, ScanLayout
from plans.model.batch import MeasurementRequest
from plans.model.target import Target
from plans.model.task_info import ScanTaskInfo
from plans.procedures.strategy import ScanStrategy
from plans.routing.context import Access, ScanContext
from plans.search.protocol import SearchSettings


@dataclass(frozen=True, eq=False)
class ScanTask:
    """One procedure, run with one probe in one EUT set-up.

    A five-side scan of E and H makes two of these. `info` is stored in the journal. The rest is
    rebuilt from the job on resuming.
    """

    info: ScanTaskInfo
    strategy: ScanStrategy
    context: ScanContext
    survey: list[Target]
    """The task's first batch."""
    settings: SearchSettings

    def shares_reached(self) -> dict[str, float]:
        """The share of each side that the probe can reach, before any route is sought."""
        domain = self.strategy.domain
        return {} if domain is None else domain.shares_reached(domain.candidates.access)

    def layout(self) -> ScanLayout:
        """The task's geometry, for the pictures."""
        survey_mm = np.reshape([target.position_mm for target in self.survey], (-1, 3))
        relaxed = any(target.relaxation != 1 for target in self.survey)
        domain_map = None
        if domain := self.strategy.domain:
            borders_mm = domain.candidates.points_mm[len(domain.nodes) :]
            domain_map = DomainMap(domain.dimensions, domain.lattice, domain.nodes, borders_mm)
        return ScanLayout(survey_mm, relaxed, self.strategy.guides_mm, domain_map)

    @cached_property
    def survey_reached(self) -> Mask:
        """Which targets of the survey the probe can stand on."""
        points = np.reshape([target.position_mm for target in self.survey], (-1, 3))
        normals = np.reshape([target.normal for target in self.survey], (-1, 3))
        return self.context.solver.solve(points, normals)[1]

    def missed_mm(self) -> Floats:
        """The points (n, 3) of its domain and survey that the probe cannot stand on."""
        points = np.reshape([target.position_mm for target in self.survey], (-1, 3))
        missed = points[~self.survey_reached]
        if (domain := self.strategy.domain) is None:
            return missed
        return np.vstack([missed, domain.nodes.points_mm[domain.nodes.access == Access.UNREACHED]])

    def request(self, number: int, target: Target) -> "MeasurementRequest":
        """The request to read one of its targets."""
        surveys_range = self.context.probe.purpose == "range-survey"
        return MeasurementRequest(number, target, "range" if surveys_range else "")
