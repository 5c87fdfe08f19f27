"""What a procedure gives the planner: a generator of targets, and what it will cover."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field

from geometry.records import Floats
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.target import Observation, Target
from plans.model.task_info import Conclusion
from probes.findings import Finding

TaskGenerator = Generator[list[Target], list[Observation], Conclusion]


def beginning_with(extra: list[Target], steps: TaskGenerator) -> TaskGenerator:
    """`steps`, with more targets in its first batch. It is not told what came of those."""
    first = next(steps)
    observed = (yield first + extra)[: len(first)]
    while True:
        try:
            batch = steps.send(observed)
        except StopIteration as end:
            conclusion: Conclusion = end.value
            return conclusion
        observed = yield batch


@dataclass(frozen=True, eq=False)
class ScanStrategy:
    """One procedure, for one probe, in one scene."""

    steps: Callable[[], TaskGenerator]
    """Begins the dialogue. Its first batch depends on no reading."""
    sides: tuple[str, ...]
    """Each needs a final reading before the task can pass."""
    d_sep_mm: float | None = None
    """The separation that the readings must show compliance at, where there is one."""
    fitted: bool = False
    """Whether that separation is bridged by a fit (5.3.1)."""
    domain: SampledDomain | None = None
    budget: RefinementBudget = field(default_factory=RefinementBudget)
    findings: tuple[Finding, ...] = ()
    """What is known before anything moves."""
    guides_mm: tuple[Floats, ...] = ()
    """Polylines (n, 3) that explain the layout in pictures."""
