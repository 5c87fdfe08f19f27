"""Runs the tasks of one set-up side by side, so that E and H share each pass of the stage."""

from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from plans.model.batch import Batch, MeasurementRequest
from plans.model.feedback import Feedback, InterimAnalysis
from plans.model.risk import Risk
from plans.model.setup import Setup
from plans.model.target import ASIDE_ROLES, Observation, Target
from plans.model.task_info import Conclusion, ScanTaskInfo
from plans.scan_task import ScanTask
from probes.standard.limits import reference_level

PlanGenerator = Generator[Batch, list[Observation], dict[int, Conclusion]]


@dataclass(frozen=True, eq=False)
class RunHistory:
    """What the tasks of a run have found so far, for those that follow."""

    tasks: Sequence[ScanTask]
    earlier: Sequence[MeasurementRequest]
    """What a stopped run has read under another plan."""
    analysis: InterimAnalysis | None
    _ratios: dict[Risk, float] = field(default_factory=dict)
    _finals: dict[tuple[str, ...], list[Target]] = field(default_factory=lambda: defaultdict(list))

    def feedback_for(self, task_id: int) -> Feedback:
        """What a task is told as it begins."""
        info, analysis = self.tasks[task_id].info, self.analysis
        earlier = [old.target for old in self.earlier if old.task_id == task_id]
        previous = self._finals.pop(_scan(info), [])
        if analysis is None:
            return Feedback(earlier, previous)
        probes = {
            task.info.probe
            for task in self.tasks
            if task.info.field == info.field and task.context.probe.purpose == "assessment"
        }
        limit = reference_level(info.field, analysis.environment)
        transmitter = info.setup.configuration.transmitter
        risk = Risk(limit, info.field, transmitter, len(probes), analysis.elsewhere, self._ratios)
        return Feedback(earlier, previous, risk, partial(analysis.fit, task_id))

    def note(self, request: MeasurementRequest, seen: Observation, risk: Risk) -> None:
        """Takes note of a reading. A fitted task gives its results to `risk` itself."""
        info, target = self.tasks[request.task_id].info, request.target
        if target.role == "final":
            self._finals[_scan(info)].append(target)
        if not info.fitted and target.role not in ASIDE_ROLES:
            risk.note(seen.value / target.relaxation)


def _scan(info: ScanTaskInfo) -> tuple[str, ...]:
    """The same for one scan in all configurations."""
    return info.assessment, info.part, info.probe, info.setup.placement.name


def interleaved(
    setup: Setup,
    tasks: Mapping[int, ScanTask],
    history: RunHistory,
    issued: list[MeasurementRequest],
) -> PlanGenerator:
    """The batches of these tasks. Each request is added to `issued`.

    A task that asks for nothing waits until no other asks for anything either.
    """
    feedback = {n: history.feedback_for(n) for n in tasks}
    generators = {n: task.strategy.generate(feedback[n]) for n, task in tasks.items()}
    asked = {n: next(generator) for n, generator in generators.items()}
    conclusions = {}
    while asked:
        requests = [tasks[n].request(n, target) for n in asked for target in asked[n]]
        issued += requests
        observed = (yield Batch(setup, tuple(requests))) if requests else []
        answers = defaultdict(list)
        for request, seen in zip(requests, observed, strict=True):
            answers[request.task_id].append(seen)
            history.note(request, seen, feedback[request.task_id].risk)
        for n in list(answers or asked):
            try:
                asked[n] = generators[n].send(answers[n])
            except StopIteration as end:
                conclusions[n] = end.value
                del asked[n]
    return conclusions
