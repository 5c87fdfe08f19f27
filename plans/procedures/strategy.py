"""What a procedure gives the planner: a generator of targets, and what it will cover."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from geometry.records import Floats
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.feedback import Feedback
from plans.model.target import Steps, Target
from plans.model.task_info import Conclusion
from plans.routing.context import ScanContext
from plans.search.maxima import search_budget, search_maxima
from plans.search.protocol import SearchSettings
from probes.findings import Finding

TaskGenerator = Steps[Conclusion]


def beginning_with(extra: list[Target], generator: TaskGenerator) -> TaskGenerator:
    """The same generator, with extra targets in its first batch. It never sees their values."""
    first = next(generator)
    observed = (yield first + extra)[: len(first)]
    while True:
        try:
            batch = generator.send(observed)
        except StopIteration as end:
            conclusion: Conclusion = end.value
            return conclusion
        observed = yield batch


@dataclass(frozen=True, eq=False)
class ScanStrategy:
    """How one procedure scans with one probe in one scene. It only decides, and does no I/O."""

    generate: Callable[[Feedback], TaskGenerator]
    """Starts the generator.

    Its first batch depends on none of its readings. The same observations always bring the same
    targets, which is how a stopped run resumes. With an empty batch it waits for the other tasks.
    """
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


def _no_targets(feedback: Feedback) -> TaskGenerator:
    yield []
    return Conclusion()


NOTHING_TO_SCAN = ScanStrategy(_no_targets, sides=())


def search_strategy(
    domain: SampledDomain, context: ScanContext, settings: SearchSettings, sides: Iterable[str]
) -> ScanStrategy:
    """The strategy that finds the maximum of each side of `domain`, and does no more."""

    def generate(feedback: Feedback) -> TaskGenerator:
        return (yield from search_maxima(domain, context, settings, feedback)).conclusion

    budget = search_budget(domain, context, settings)
    return ScanStrategy(generate, tuple(sides), domain=domain, budget=budget)
