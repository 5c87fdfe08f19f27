"""What to do besides the plan, so that neither the EUT nor the stage can change unnoticed.

Each decision follows from the set-up's log, so a resumed run goes on where it was. The lead is the
probe that follows the EUT. docs/unsteady.md describes the other terms.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from plans.checks import FIRST_WATCH_S, RETURN_EVERY_S, return_interval_s
from plans.model.batch import OF_THE_SCAN, RETURNS, Batch, Check, MeasurementRequest
from plans.model.setup import Setup
from plans.planner import Plan
from plans.routing.itinerary import Dwell, dwells_of
from probes.signal.behaviour import STEADY_S, behaviour_of
from probes.standard.limits import reference_level
from scanner.config.job import JobFile
from scanner.control.rivals import rivals_of
from scanner.exposure.references import direction_of
from scanner.journal.records import CAUSES, RetakeReason
from scanner.journal.setup_log import LoggedReading, SetupLog
from scanner.results.contradictions import between_neighbours, under_the_search
from scanner.results.steadiness import Steadiness

Phase = Literal["within", "between", "leaving"]
"""Within a batch of the plan, between two of them, or after the set-up's last."""

_MAX_RETAKES, _MAX_REPEATS, _MAX_SPIKES = 6, 40, 4
"""In one set-up, until the operator asks for more."""
_ANY_PROBE = ""
_LONGEST_WATCH_S = 120.0
_UNSTEADY_RETURN_S = RETURN_EVERY_S / 4
_WORTH_CONFIRMING = 0.1
"""From this exposure ratio on, the worst case of any probe is read twice."""


@dataclass(frozen=True)
class Inspection:
    """Readings to take before the plan goes on."""

    batch: Batch
    dwells: Sequence[Dwell]
    watch_s: float = 0.0
    """Of a watch: its least length."""
    message: str = ""


@dataclass(frozen=True)
class Rehoming:
    """The stage is to be homed again."""


@dataclass(frozen=True)
class Retaking:
    """These readings are to be set aside, and taken again."""

    readings: dict[RetakeReason, list[LoggedReading]]

    @property
    def message(self) -> str:
        """What to tell the operator."""
        return " ".join(
            f"{len(readings)} readings are taken again, because {CAUSES[reason]}."
            for reason, readings in self.readings.items()
        )


Step = Inspection | Rehoming | Retaking


@dataclass(frozen=True)
class Circumstances:
    """What the supervisor knows of the run, besides the set-up's log."""

    job: JobFile
    plan: Plan
    setup: Setup
    """As it stands, with the turn of its element."""
    now_s: float
    homed_s: float
    """When the stage was last homed."""
    can_rehome: bool
    resumed_after: int
    """The id of the last reading of an earlier process."""
    needs_operator: Callable[[str], bool]
    """Whether each reading of this probe takes a person."""


@dataclass(frozen=True, eq=False)
class Supervisor:
    """One decision about one set-up."""

    log: SetupLog
    run: Circumstances
    phase: Phase

    def next_step(self) -> Step | None:
        """What comes before the plan's next dwell. Nothing, without a reference point in reach."""
        unreached = (
            logged.is_whole and not logged.reading and logged.request.check in (*RETURNS, "watch")
            for logged in self._recent
            if logged.task.probe == self._view.lead
        )
        if self._view.lead not in self._points or any(unreached):
            return None
        return next(self._steps(), None)

    @property
    def return_due_s(self) -> float:
        """When the next routine return is due."""
        if self._view.lead not in self._points or not self._is_effortless(self._lead):
            return math.inf
        last = self._last(*RETURNS, "watch")
        full = self._last(*RETURNS)
        if not (last and full and full.reading):
            return math.inf
        has_changed = self.log.retakes or self._view.in_doubt or not self.log.behaviour.seen
        every_s = _UNSTEADY_RETURN_S if has_changed else RETURN_EVERY_S
        reading_s = full.reading.duration_s * len(full.records)
        return last.records[-1].time_s + return_interval_s(reading_s, every_s)

    def _steps(self) -> Iterator[Step]:
        """In the order of their urgency. Only the first is taken."""
        yield from self._routine()
        if self.run.can_rehome and self._may_have_slipped():
            yield Rehoming()
        if self._is_automatic:
            for probe, series in self._view.series.items():
                yield from self._learning_scatter(probe) if series.low else ()
            yield from self._waiting()
        may_read_again = self._is_automatic and not self._view.behind and self.phase != "within"
        may_test = may_read_again and not self._view.in_doubt
        if may_read_again:
            yield from self._retaking()
        if may_test:
            yield from self._testing()
        if self.phase == "leaving":
            if self.run.can_rehome and _end(self._last("rehome")) < self._scanned():
                yield Rehoming()
            if may_test:
                yield from self._confirming()

    def _routine(self) -> Iterator[Step]:
        """The first watch, and the returns that are due."""
        run, last, watch = self.run, self._last(*RETURNS), self._last("watch")
        assert last is not None
        if run.homed_s >= last.records[-1].time_s:
            yield self._return(self._lead, check="rehome")
        if self._is_automatic and self.phase != "leaving":
            if _end(last) <= run.resumed_after and self._is_effortless(self._lead):
                yield self._return(self._lead)
            if _end(watch) <= self.log.requested_after:
                is_pulsed = any(emission.duty_factor < 1 for emission in run.job.eut.emissions)
                yield self._watch(STEADY_S if is_pulsed else FIRST_WATCH_S)
        if watch and _end(watch) > _end(last) and not self._showed_nothing_new(watch):
            yield self._return(self._lead, *self._view.behind)
        if self.phase == "within" and run.now_s >= self.return_due_s:
            yield self._return(self._lead)
        if self.phase == "leaving" and (late := list(filter(self._is_unclosed, self._points))):
            yield self._return(*late)

    def _showed_nothing_new(self, watch: LoggedReading) -> bool:
        """If so, the return that follows a watch waits until the survey is done."""
        is_first = self._count("watch") == 1
        behaviour = behaviour_of(watch.records[0].samples, watch.task.noise_floor)
        is_steady = behaviour.steady and behaviour.seen
        is_ahead = self._scanned() < watch.number or not self._is_effortless(self._lead)
        return is_first and is_steady and not self._view.behind and is_ahead

    def _is_unclosed(self, probe: str) -> bool:
        """Whether it has read since its last return that counts."""
        view, last = self._view, self._last(*RETURNS, probe=probe)
        scanned = self._scanned(None if probe == self._lead else probe)
        if _end(last) < scanned:
            return True
        if not (last and view.lead_series) or probe == self._lead or self._lead in view.behind:
            return False
        return view.lead_series.stretch_of(last.number) in view.lead_series.low

    def _may_have_slipped(self) -> bool:
        """Whether the last return differs from the one before, though the EUT is on."""
        if not (series := self._view.lead_series) or len(series.returns) < 2:
            return False
        before, last = series.returns[-2:]
        is_on = 2 * min(before.level, last.level) > max(before.level, last.level)
        has_moved = before.number < self._scanned() < last.number
        is_checked = _end(self._last("rehome")) >= last.number
        return is_on and has_moved and not is_checked and series.differ(before, last)

    def _learning_scatter(self, probe: str) -> Iterator[Step]:
        """Before a weak field casts doubt on anything, returns show whether that is its noise."""
        is_unknown = self._view.scatter.get(probe, 0.0) is None
        is_on = self._lead not in self._view.behind
        if is_unknown and is_on and probe in self._points and self._is_effortless(probe):
            yield self._return(probe)

    def _waiting(self) -> Iterator[Step]:
        """Watches an EUT that is low or was never seen, until `wait_s` has passed."""
        view, wait_s = self._view, self.run.job.wait_s
        since_s = []
        for probe in view.behind:
            series = view.series[probe]
            returns = [one for one in series.returns if one.number > self.log.requested_after]
            full = max((one.number for one in returns if not series.is_low(one)), default=0)
            since_s += [one.time_s for one in returns if one.number > full][:1]
        problem = "The EUT is under the level that it had"
        if self.phase == "leaving" and not view.is_seen:
            problem, scanned = "No reading shows the EUT", self._scanned()
            since_s = [one.records[0].time_s for one in self._recent if one.number > scanned][:1]
        if since_s and (waited_s := self.run.now_s - max(since_s)) < wait_s:
            message = f"{problem}. Waiting up to {wait_s:g} s for it." if not waited_s else ""
            yield replace(self._watch(self._longer_watch_s), message=message)

    def _retaking(self) -> Iterator[Step]:
        """A return bounds the doubt and a watch looks for a pattern, before any is set aside."""
        if not (doubts := self._view.in_doubt) or self._retakes >= _MAX_RETAKES:
            return
        if _end(self._last(*RETURNS)) < max(
            self._scanned(), _end(self._last("repeat", probe=_ANY_PROBE))
        ):
            yield self._return(self._lead)
        if unsteady := [*doubts.get("level", ()), *doubts.get("hold", ())]:
            is_explained = "level" not in doubts or "position" in doubts
            if not is_explained and _end(self._last("watch")) < max(map(_end, unsteady)):
                yield self._watch(self._longer_watch_s)
        yield Retaking(doubts)

    def _testing(self) -> Iterator[Step]:
        """The high reading comes first: if it recurs, the EUT is on for the low one's repeat."""
        view = self._view
        if self._count("repeat") >= _MAX_REPEATS or len(view.spikes) >= _MAX_SPIKES:
            return
        of_finals = list(under_the_search(view)) if self.phase == "leaving" else []
        for pair in [*of_finals, *between_neighbours(view)]:
            if self.run.needs_operator(pair.low.task.probe):
                continue
            yield from self._learning_scatter(pair.low.task.probe)
            if not pair.high.request.check:
                yield from self._repeating(pair.high)
            if pair.high not in view.spikes and pair.low.number not in view.repeats:
                yield from self._repeat(pair.low)

    def _confirming(self) -> Iterator[Step]:
        """The worst case and its rivals are read twice, for a change between two returns."""
        environment = self.run.job.environment
        if self._count("repeat") >= 2 * _MAX_REPEATS:
            return

        def ratio(logged: LoggedReading) -> float:
            limit = reference_level(logged.task.field, environment)
            return (logged.level or 0.0) / limit / logged.request.target.relaxation

        finals = [one for one in self.log.kept("") if one.request.target.role == "final"]
        for probe in filter(self._is_effortless, self._points):
            worst = max((one for one in finals if one.task.probe == probe), key=ratio, default=None)
            if worst and ratio(worst) > (0.0 if probe == self._lead else _WORTH_CONFIRMING):
                context = self.run.plan.contexts[self._points[probe].task_id]
                for logged in (worst, *rivals_of(worst, self.log, context)):
                    yield from self._repeating(logged)

    def _repeating(self, logged: LoggedReading) -> Iterator[Step]:
        """If a reading does not recur, a return shows whether the EUT is on for a second try."""
        repeats = self._view.repeats.get(logged.number, [])
        if not repeats:
            yield from self._repeat(logged)
        elif self._view.has_not_recurred(logged):
            yield from self._learning_scatter(logged.task.probe)
            if _end(self._last(*RETURNS)) < _end(repeats[-1]):
                yield self._return(self._lead)
            if len(repeats) == 1:
                yield from self._repeat(logged)

    def _repeat(self, logged: LoggedReading) -> Iterator[Step]:
        if (task_id := self._task_ids.get(logged.task.identity)) is not None:
            target = replace(logged.request.target, role="reference")
            yield self._inspection(MeasurementRequest(task_id, target, "repeat", logged.number))

    def _return(self, *probes: str, check: Check = "return") -> Inspection:
        known = (probe for probe in dict.fromkeys(probes) if probe in self._points)
        return self._inspection(*(replace(self._points[probe], check=check) for probe in known))

    def _watch(self, least_s: float) -> Inspection:
        """Of axes that are read in turn, it takes the strongest, or the one that is set."""
        whole = self._inspection(replace(self._points[self._lead], check="watch"))
        last = self._last(*RETURNS)
        direction = (last and last.reading and direction_of(last.reading)) or (0.0, 0.0, 1.0)
        dwell = max(
            whole.dwells,
            key=lambda one: (one.turn == self.run.setup.turn, direction[one.element or 0]),
        )
        return Inspection(whole.batch, [dwell], least_s)

    def _inspection(self, *requests: MeasurementRequest) -> Inspection:
        batch = Batch(self.run.setup.arrangement, requests)
        return Inspection(batch, dwells_of(batch, self.run.plan.contexts))

    @cached_property
    def _view(self) -> Steadiness:
        return Steadiness(self.log)

    @property
    def _lead(self) -> str:
        assert self._view.lead is not None
        return self._view.lead

    @cached_property
    def _task_ids(self) -> dict[object, int]:
        tasks = self.run.plan.tasks_in(self.run.setup.arrangement)
        return {task.info.identity: task_id for task_id, task in tasks.items()}

    @cached_property
    def _points(self) -> dict[str, MeasurementRequest]:
        """By probe: the request that reads its reference point, under a task of this plan."""
        tasks = self.run.plan.tasks_in(self.run.setup.arrangement)
        any_task = {task.info.probe: task_id for task_id, task in tasks.items()}
        return {
            probe: replace(
                first.request, task_id=self._task_ids.get(first.task.identity, any_task[probe])
            )
            for probe, first in self._view.references.items()
            if probe in any_task
        }

    @property
    def _is_automatic(self) -> bool:
        return not self.run.needs_operator(self._lead)

    def _is_effortless(self, probe: str) -> bool:
        """Whether a person has neither to read it nor to turn its element."""
        spec = self.run.plan.workcells.rig_spec.probes[probe]
        is_turned = spec.axes == 1 and spec.turned_by == "operator"
        return not is_turned and not self.run.needs_operator(probe)

    @cached_property
    def _recent(self) -> list[LoggedReading]:
        """The readings since the operator last asked for a retake."""
        after = self.log.requested_after
        return [logged for logged in self.log.readings if logged.number > after]

    def _count(self, check: Check) -> int:
        return sum(logged.request.check == check for logged in self._recent)

    @property
    def _retakes(self) -> int:
        after = self.log.requested_after
        return len({retake.after for retake in self.log.retakes if retake.after > after})

    @property
    def _longer_watch_s(self) -> float:
        """It grows with each retake, until a slow pattern shows."""
        return min(STEADY_S * 2.0**self._retakes, _LONGEST_WATCH_S)

    def _last(self, *checks: Check, probe: str | None = None) -> LoggedReading | None:
        """The last such reading of a probe: by default, of the lead."""
        probe = self._lead if probe is None else probe
        for logged in reversed(self.log.readings):
            is_wanted = logged.request.check in checks and probe in (_ANY_PROBE, logged.task.probe)
            if is_wanted and logged.is_whole:
                return logged
        return None

    def _scanned(self, probe: str | None = None) -> int:
        """The number of the last record of the scan itself."""
        return max(
            (
                _end(logged)
                for logged in self.log.readings
                if logged.request.check in OF_THE_SCAN and probe in (None, logged.task.probe)
            ),
            default=0,
        )


def _end(logged: LoggedReading | None) -> int:
    """The number of its last record, by which readings are put in order; 0 for none."""
    return logged.records[-1].number if logged else 0
