"""What the readings so far tell: how far the run is, and which carriers to watch."""

from collections import defaultdict

from plans.model.batch import MeasurementRequest
from plans.model.target import SHORT_ROLES
from plans.planner import Plan
from probes.probe import ReadRequest
from probes.readings import Reading
from probes.standard.frequency_range import carriers_hz
from probes.standard.limits import SENSITIVITY, exposure_ratio
from scanner.config.job import JobFile
from scanner.control.operator import Progress


class ProgressTracker:
    """Follows the readings so far, for the progress display and the carriers to watch."""

    def __init__(
        self, job: JobFile, plan: Plan, seen: list[tuple[MeasurementRequest, Reading]]
    ) -> None:
        self._job, self._tasks, self._seen = job, plan.tasks, seen
        self._counted = 0
        self._highest = 0.0
        self._carriers: dict[tuple[str, str], set[float]] = defaultdict(set)
        dwells = [3 if task.context.probe.sequential else 1 for task in self._tasks]
        requests = [request for batch in plan.known_batches() for request in batch.requests]
        self._expected = float(sum(dwells[request.task_id] for request in requests))
        for count, task in zip(dwells, self._tasks, strict=True):
            for least, most in (
                task.strategy.budget.short_readings,
                task.strategy.budget.full_readings,
            ):
                self._expected += count * (least + most) / 2

    def progress(
        self, state: str, request: MeasurementRequest | None, pending: int, time_s: float
    ) -> Progress:
        """How far the run has come."""
        self._catch_up()
        done = self._counted
        left = 0.0 if state == "done" else max(self._expected - done, pending, 1)
        subject = ""
        if request is not None:
            task = self._tasks[request.task_id].info
            subject = f"{task.title}: {request.target.side}, {task.field}"
        seconds_left = left * time_s / done if done >= 5 else None
        return Progress(
            state, subject, done, self._highest, done / (done + left or 1), seconds_left
        )

    def read_request(self, request: MeasurementRequest, element: int | None) -> ReadRequest:
        """What to ask of the probe for one dwell."""
        if request.target.role not in SHORT_ROLES:
            return ReadRequest(True, element=element)
        if self._job.survey_range == "full":
            return ReadRequest(False, element=element)
        self._catch_up()
        if (declared := carriers_hz(self._job.eut.emissions)) is None:
            return ReadRequest(False, element=element)
        carriers = {*declared, *self._carriers[self._key(request)]}
        return ReadRequest(False, tuple(sorted(carriers)), element)

    def _key(self, request: MeasurementRequest) -> tuple[str, str]:
        task = self._tasks[request.task_id].info
        return task.probe, task.setup.configuration.name

    def _catch_up(self) -> None:
        for request, reading in self._seen[self._counted :]:
            field, target = self._tasks[request.task_id].info.field, request.target
            ratio = exposure_ratio(reading.value, field, self._job.environment, target.relaxation)
            self._highest = max(self._highest, ratio)
            if request.check == "before":
                strong = (
                    component
                    for component in reading.components
                    if component.magnitude > SENSITIVITY / 10
                )
                self._carriers[self._key(request)] |= {
                    component.frequency_hz for component in strong
                }
        self._counted = len(self._seen)
