"""What the readings so far tell: how far the run is, and which carriers to watch."""

from collections import Counter, defaultdict
from typing import TypeAlias

from geometry.records import Vector
from plans.model.batch import MeasurementRequest
from plans.model.duration import Durations
from plans.model.setup import Setup
from plans.model.target import SHORT_ROLES
from plans.planner import Plan
from probes.probe import ReadRequest
from probes.readings import Reading
from probes.standard.frequency_range import carriers_hz
from probes.standard.limits import SENSITIVITY, exposure_ratio
from scanner.config.job import JobFile
from scanner.control.operator import LiveReading, Progress

ProbePose: TypeAlias = tuple[Vector, Vector]
"""The measurement centre, and the direction of the shaft."""

_TRUSTED_S = 120.0
"""After this much machine time, the run's own pace counts as much as the plan's."""


class ProgressTracker:
    """Follows the readings so far, for the progress display and the carriers to watch."""

    def __init__(
        self,
        job: JobFile,
        plan: Plan,
        seen: list[tuple[MeasurementRequest, Reading]],
        durations: Durations,
    ) -> None:
        self._job, self._tasks, self._seen = job, plan.tasks, seen
        self._counted = 0
        self._highest = 0.0
        self._unreported: list[LiveReading] = []
        self._carriers: dict[tuple[str, str], set[float]] = defaultdict(set)
        self._durations = durations
        self._done = Counter[Setup]()

    def progress(
        self,
        state: str,
        request: MeasurementRequest | None,
        pending: int,
        time_s: float,
        setup: Setup | None,
        pose: ProbePose | None,
    ) -> Progress:
        """How far the run has come."""
        self._catch_up()
        left_s = 0.0 if state == "done" else self._left_s(pending, time_s)
        subject = ""
        if request is not None:
            task = self._tasks[request.task_id].info
            subject = f"{task.title}: {request.target.side}, {task.field}"
        share = time_s / (time_s + left_s) if left_s else float(state == "done")
        seconds_left = left_s if self._durations or state == "done" else None
        new_readings, self._unreported = tuple(self._unreported), []
        figures = self._counted, self._highest, share, seconds_left, time_s
        names = _names(setup) if setup else ("", "")
        position_mm, shaft = pose or (None, None)
        return Progress(state, subject, *figures, *names, position_mm, shaft, new_readings)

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

    def _left_s(self, pending: int, time_s: float) -> float:
        """The plan's estimate of what remains, at the pace that the run has kept so far."""
        setups = list(self._durations)
        at = max((n for n, setup in enumerate(setups) if setup in self._done), default=0)
        left_s = planned_s = 0.0
        for n, (setup, duration) in enumerate(self._durations.items()):
            done = self._done[setup]
            planned_s += duration.spent_s(done)
            if n >= at:
                left_s += duration.left_s(done, max(pending, 1) if n == at else 0)
        return left_s * (time_s + _TRUSTED_S) / (planned_s + _TRUSTED_S)

    def _key(self, request: MeasurementRequest) -> tuple[str, str]:
        task = self._tasks[request.task_id].info
        return task.probe, task.setup.configuration.name

    def _catch_up(self) -> None:
        for request, reading in self._seen[self._counted :]:
            field, target = self._tasks[request.task_id].info.field, request.target
            ratio = exposure_ratio(reading.value, field, self._job.environment, target.relaxation)
            self._highest = max(self._highest, ratio)
            self._done[setup := self._tasks[request.task_id].info.setup] += 1
            spectrum = tuple((one.frequency_hz, one.magnitude) for one in reading.components)
            self._unreported.append(
                LiveReading(
                    target.position_mm, field, reading.value, ratio, *_names(setup), spectrum
                )
            )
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


def _names(setup: Setup) -> tuple[str, str]:
    return setup.configuration.name, setup.placement.name
