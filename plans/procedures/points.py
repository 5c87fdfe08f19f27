"""A final reading at each of the points that the job lists."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from geometry.records import Vector, vector
from plans.model.feedback import Feedback
from plans.model.target import MAX_TARGETS, Target
from plans.model.task_info import Conclusion
from plans.procedures.base import Procedure
from plans.procedures.strategy import ScanStrategy, TaskGenerator
from plans.routing.context import ScanContext
from probes.findings import Finding, Refused, error, incomplete

_MAX_LISTED = 10


class Points(Procedure):
    """Takes a final reading at each point. It does not search for a maximum."""

    procedure: Literal["points"] = "points"
    points_mm: Annotated[tuple[Vector, ...], Field(min_length=1, max_length=MAX_TARGETS)]
    """In the lab frame."""

    def strategy(self, context: ScanContext) -> ScanStrategy:
        points = np.array(self.points_mm)
        d_meas_mm, normals = context.enclosure.outward(points)
        # One that is right on the limit moves out by the stage's tolerance.
        points += np.maximum(context.closest_mm - d_meas_mm, 0)[:, None] * normals
        allowed = context.stand_off.holds(points, context.tolerance_mm if context.waiver else 0.0)
        problems: list[Finding] = []
        for row in np.flatnonzero((d_meas_mm < context.closest_mm) | ~allowed).tolist():
            if distance_error := context.distance_error(d_meas_mm[row], can_fit=False):
                problems += distance_error.at(item=self._name(row)).findings
            elif not allowed[row]:
                message = "it is within 1.7·D_p of the enclosure and of metal. Move it further out."
                problems.append(error("5.3.6.1", message, "too-near", item=self._name(row)))
        if problems:
            raise Refused(*problems[:_MAX_LISTED])
        sides = [str(side) for side in context.enclosure.sides_of(normals)]
        targets = [
            Target(vector(point), vector(normal), side, "final")
            for point, normal, side in zip(points, normals, sides, strict=True)
        ]

        def generate(feedback: Feedback) -> TaskGenerator:
            observed = yield targets
            missed = [
                self._name(row)
                for row, observation in enumerate(observed)
                if not observation.reached
            ]
            if not missed:
                return Conclusion()
            more = f" and {len(missed) - _MAX_LISTED} more" if len(missed) > _MAX_LISTED else ""
            message = f"the probe cannot reach {', '.join(missed[:_MAX_LISTED])}{more}."
            remedy = (
                "Move the point or what is in the way, or use a head that tilts or a stage "
                "with more travel."
            )
            return Conclusion(findings=(incomplete("5.3.6.3", message, "point-unreached", remedy),))

        return ScanStrategy(generate, tuple(dict.fromkeys(sides)))

    def _name(self, row: int) -> str:
        return f"point {row + 1} [{', '.join(f'{mm:g}' for mm in self.points_mm[row])}]"
