"""Taking the readings of an average: all of them, or none."""

from geometry.records import Floats
from plans.model.task_info import Conclusion
from plans.procedures.strategy import TaskGenerator
from plans.routing.context import Access, ScanContext
from plans.search.placement import targets_on
from probes.findings import Finding, incomplete, warning


def maximum_stands(clause: str, side: str, reason: str) -> Finding:
    """The warning that a side's maximum counts in place of its average."""
    return warning(
        clause, f"the maximum stands, and not the average: {reason}.", "average-not-used", side=side
    )


def placement_failed(clause: str, side: str) -> Conclusion:
    """The conclusion for an average whose place could not be found."""
    reason = "the search that places the average did not settle"
    return Conclusion(findings=(maximum_stands(clause, side, reason),))


def out_of_reach(context: ScanContext, points_mm: Floats, side: str, clause: str) -> list[Finding]:
    """A finding if the probe cannot stand on every one of the points (n, 3)."""
    missed = points_mm[
        context.access(points_mm, context.enclosure.outward(points_mm)[1]) != Access.REACHED
    ]
    if not len(missed):
        return []
    where = ", ".join(f"{mm:.0f}" for mm in missed[0])
    reason = f"the probe cannot stand on {len(missed)} of its points, such as [{where}]"
    return [maximum_stands(clause, side, reason)]


def average_at(context: ScanContext, points_mm: Floats, side: str, clause: str) -> TaskGenerator:
    """One reading of role `average` at each of the points (n, 3)."""
    if findings := out_of_reach(context, points_mm, side, clause):
        return Conclusion(findings=tuple(findings))
    observed = yield targets_on(context, points_mm, side, "average")
    if all(observation.reached for observation in observed):
        return Conclusion()
    message = (
        "no route leads to some points of the average, so it is not the one that the standard "
        "demands."
    )
    remedy = 'Move what is in the way, or set by_hand = "always".'
    return Conclusion(
        findings=(incomplete(clause, message, "average-unreached", remedy, side=side),)
    )
