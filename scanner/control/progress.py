"""What the readings so far tell: how far the run is, and which carriers to watch."""

from collections import defaultdict

from plans.task import SEARCH_ROLES
from plans.work import Order
from probes.limits import SENSITIVITY
from probes.probe import ReadRequest
from probes.readings import Reading
from scanner.control.operator import Progress
from scanner.exposure.cloud import exposure_ratio
from scanner.inputs import Inputs


class Tally:
    def __init__(self, inputs: Inputs, seen: list[tuple[Order, Reading]]) -> None:
        self._job, self._works, self._seen = inputs.job, inputs.plan.works, seen
        self._counted = 0
        self._highest = 0.0
        self._carriers: dict[tuple[str, str], set[float]] = defaultdict(set)
        stops = [3 if work.bench.probe.sequential else 1 for work in self._works]
        orders = [order for batch in inputs.plan.foreseen() for order in batch.orders]
        self._expected = float(sum(stops[order.work] for order in orders))
        for each, work in zip(stops, self._works, strict=True):
            for least, most in (work.task.later.short_readings, work.task.later.full_readings):
                self._expected += each * (least + most) / 2

    def progress(self, state: str, order: Order | None, pending: int, time_s: float) -> Progress:
        self._catch_up()
        done = self._counted
        left = 0.0 if state == "done" else max(self._expected - done, pending, 1)
        subject = ""
        if order is not None:
            about = self._works[order.work].subject
            subject = f"{about.title}: {order.target.side}, {about.field}"
        seconds_left = left * time_s / done if done >= 5 else None
        return Progress(
            state, subject, done, self._highest, done / (done + left or 1), seconds_left
        )

    def request(self, order: Order, element: int | None) -> ReadRequest:
        if order.target.role not in SEARCH_ROLES:
            return ReadRequest(True, element=element)
        if self._job.survey_range == "full":
            return ReadRequest(False, element=element)
        self._catch_up()
        emissions = self._job.eut.emissions
        carriers = {each.frequency_hz for each in emissions} | self._carriers[self._key(order)]
        wanders = any(each.highest_hz for each in emissions)
        return ReadRequest(False, () if wanders else tuple(sorted(carriers)), element)

    def _key(self, order: Order) -> tuple[str, str]:
        subject = self._works[order.work].subject
        return subject.probe, subject.setup.configuration.name

    def _catch_up(self) -> None:
        for order, reading in self._seen[self._counted :]:
            field, target = self._works[order.work].subject.field, order.target
            ratio = exposure_ratio(reading.value, field, self._job.environment, target.relaxation)
            self._highest = max(self._highest, ratio)
            if order.check == "before":
                strong = (each for each in reading.components if each.magnitude > SENSITIVITY / 10)
                self._carriers[self._key(order)] |= {each.frequency_hz for each in strong}
        self._counted = len(self._seen)
