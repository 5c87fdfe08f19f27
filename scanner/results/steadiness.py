"""Which readings of a set-up are in doubt, because the EUT or the stage did not hold still.

The controller asks this to know what to take again. The verdict asks it to know what was not.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from plans.model.batch import OF_THE_SCAN, RETURNS
from plans.model.target import SHORT_ROLES
from plans.model.task_info import ScanTaskInfo
from plans.rules.stand_off import min_d_meas_mm
from probes.signal.behaviour import ABOVE_NOISE, RESOLUTION
from scanner.exposure.references import (
    ReferenceReading,
    ReferenceSeries,
    Tolerance,
    direction_of,
    is_far_under,
    scatter_of,
)
from scanner.journal.records import RetakeReason
from scanner.journal.setup_log import LoggedReading, SetupLog

_FOR_SCATTER = 10
"""So many returns show a probe's scatter."""


@dataclass(frozen=True, eq=False)
class Steadiness:
    """One look at a set-up's log. It does not follow the log as that grows."""

    log: SetupLog
    levels: Mapping[int, float] = field(default_factory=dict)
    """By number: reference levels to use in place of those read, as without ambient signals."""

    @cached_property
    def references(self) -> dict[str, LoggedReading]:
        """By probe: its first reading at its reference point."""
        found: dict[str, LoggedReading] = {}
        for logged in self.log.readings:
            if logged.request.check == "before" and logged.reading:
                found.setdefault(logged.task.probe, logged)
        return found

    @cached_property
    def lead(self) -> str | None:
        """The probe that follows the EUT: that of H, unless only another has a signal."""
        anywhere = {logged.task.probe for logged in self._with_a_signal}
        there = {one.task.probe for one in self._with_a_signal if _is_at_the_point(one)}

        def rank(probe: str) -> tuple[bool, bool, bool]:
            return probe in there, probe in anywhere, self.references[probe].task.field == "H"

        return max(self.references, key=rank, default=None)

    @property
    def is_seen(self) -> bool:
        """Whether any reading has shown the EUT."""
        return self.log.behaviour.seen or bool(self._with_a_signal)

    @cached_property
    def series(self) -> dict[str, ReferenceSeries]:
        """By probe, if it has a return with a level."""
        found = {probe: series for probe in self.references if (series := self._series(probe))}
        if lead := found.get(self.lead or ""):
            for probe, series in list(found.items()):
                # What the lead probe has already shown need not put all of this one's in doubt.
                low = [one for one in series.returns if lead.stretch_of(one.number) in lead.low]
                rest = [one for one in series.returns if one not in low]
                if series is not lead and low:
                    found[probe] = replace(series, returns=rest, glimpses=[*series.glimpses, *low])
        return {probe: series for probe, series in found.items() if series.returns}

    @property
    def lead_series(self) -> ReferenceSeries | None:
        """That of the lead probe. It speaks for all readings, and another only for its own."""
        return self.series.get(self.lead or "")

    @property
    def behind(self) -> list[str]:
        """The probes whose last return shows the EUT under its full power."""
        return [probe for probe, one in self.series.items() if one.is_low(one.returns[-1])]

    def tolerance(self, task: ScanTaskInfo) -> Tolerance:
        """Only the probe that watched is known to resolve changes under its noise floor."""
        watched = self.log.behaviour.seen and task.probe == self.lead
        floor = RESOLUTION if watched else max(RESOLUTION, task.noise_floor)
        noise = max(self.log.behaviour.noise, self.scatter.get(task.probe) or 0.0)
        return Tolerance(noise, task.tolerance_mm / least_mm(task), floor)

    @cached_property
    def scatter(self) -> dict[str, float | None]:
        """By probe that neither leads nor comes near its limit: the scatter of its returns.

        It is None while they are too few to tell.
        """
        found = {}
        for probe in self.references.keys() - {self.lead}:
            read = [one for one in self.log.readings if one.task.probe == probe and one.is_whole]
            if all(is_far_under(one.level or 0.0, one.task.field) for one in read):
                levels = [one.level or 0.0 for one in read if one.request.check in RETURNS]
                found[probe] = scatter_of(levels) if len(levels) >= _FOR_SCATTER else None
        return found

    @cached_property
    def in_doubt(self) -> dict[RetakeReason, list[LoggedReading]]:
        """The readings to take again. An overloaded one stays, since it is evidence."""
        lead = self.lead_series
        misplaced = set(self._within(lead, lead.misplaced)) if lead else set()
        low = {*self._beside_low_returns(), *self._around_low_readings()}
        found: dict[RetakeReason, list[LoggedReading]] = defaultdict(list)
        for logged in self.log.readings:
            is_kept = logged.number not in self.log.set_aside
            if logged in misplaced and self.log.counts(logged) and self._was_out_of_place(logged):
                found["position"].append(logged)
            elif self.log.is_smeared(logged) and self.log.counts(logged) and logged.level:
                found["carrier"].append(logged)
            elif not is_kept or logged.level is None or _is_at_the_point(logged):
                continue
            elif logged in low:
                found["level"].append(logged)
            elif self._is_too_brief(logged):
                found["hold"].append(logged)
        return dict(found)

    def bounding(self, probe: str) -> list[ReferenceReading]:
        """A probe's returns around the kept readings for which they speak."""
        series = self.series[probe]
        stretches = {
            series.stretch_of(number)
            for logged in self.log.kept(*OF_THE_SCAN)
            if probe in (self.lead, logged.task.probe)
            for number in logged.numbers
        }
        return [reading for stretch in sorted(stretches) for reading in series.around(stretch)]

    @cached_property
    def repeats(self) -> dict[int, list[LoggedReading]]:
        """By a reading's number: its repeats, but for those with the EUT under its full power."""
        lead = self.lead_series
        low = set(self._within(lead, lead.low)) if lead else set()
        found = defaultdict(list)
        for logged in self.log.kept("repeat"):
            if logged.is_whole and logged not in low:
                found[logged.request.repeats].append(logged)
        return dict(found)

    def repeated_level(self, logged: LoggedReading) -> float | None:
        """The highest of its repeats."""
        levels = (repeat.level for repeat in self.repeats.get(logged.number, ()))
        return max((level for level in levels if level is not None), default=None)

    def has_not_recurred(self, logged: LoggedReading) -> bool:
        """Whether it was repeated, and each repeat fell far short of it."""
        level, again = logged.level, self.repeated_level(logged)
        if level is None or again is None:
            return False
        return self.tolerance(logged.task).is_far_below(again, level)

    @cached_property
    def spikes(self) -> list[LoggedReading]:
        """The readings that two repeats fell far short of."""
        twice = {number for number, repeats in self.repeats.items() if len(repeats) > 1}
        kept = self.log.kept("") if twice else ()
        return [one for one in kept if one.number in twice and self.has_not_recurred(one)]

    def _beside_low_returns(self) -> Iterator[LoggedReading]:
        for probe, series in self.series.items():
            for logged in self._within(series, series.low | series.changed_by_homing):
                if probe in (self.lead, logged.task.probe):
                    yield logged

    def _around_low_readings(self) -> Iterator[LoggedReading]:
        """All that was read between the same two returns as a reading whose repeat was higher."""
        if not (series := self.lead_series) or not self.repeats:
            return
        stretches: set[int] = set()
        for logged in self.log.kept(""):
            level, again = logged.level, self.repeated_level(logged)
            if level is None or again is None:
                continue
            # A short reading may leave out weak components that its repeat has.
            tolerance, is_short = self.tolerance(logged.task), _is_short(logged)
            if (tolerance.is_far_below if is_short else tolerance.is_below)(level, again):
                stretches.update(map(series.stretch_of, logged.numbers))
        yield from self._within(series, stretches)

    def _within(self, series: ReferenceSeries, stretches: Container[int]) -> list[LoggedReading]:
        return [
            logged
            for logged in (self.log.readings if stretches else ())
            if any(series.stretch_of(number) in stretches for number in logged.numbers)
        ]

    def _was_out_of_place(self, logged: LoggedReading) -> bool:
        """Of the lead's returns, the one that ends such stretches was not."""
        assert self.lead_series is not None
        if logged.request.check not in RETURNS or logged.task.probe != self.lead:
            return True
        return self.lead_series.stretch_of(logged.number) + 1 in self.lead_series.misplaced

    def _is_too_brief(self, logged: LoggedReading) -> bool:
        return bool(logged.reading and self.log.behaviour.may_miss(logged.reading.duration_s))

    @cached_property
    def _with_a_signal(self) -> list[LoggedReading]:
        return [
            logged
            for logged in self.log.readings
            if logged.reading and logged.reading.value >= ABOVE_NOISE * logged.task.noise_floor
        ]

    def _series(self, probe: str) -> ReferenceSeries | None:
        returns, glimpses = list[ReferenceReading](), list[ReferenceReading]()
        for logged in self.log.readings:
            is_ours = logged.task.probe == probe and _is_at_the_point(logged)
            is_true = self.log.counts(logged) and not self.log.is_smeared(logged)
            if is_ours and is_true and logged.level is not None:
                is_full = logged.request.check in RETURNS and not self._is_too_brief(logged)
                (returns if is_full else glimpses).append(self._reference(logged))
        tolerance = self.tolerance(self.references[probe].task)
        return ReferenceSeries(returns, glimpses, tolerance) if returns else None

    def _reference(self, logged: LoggedReading) -> ReferenceReading:
        assert logged.reading is not None
        level = self.levels.get(logged.number, logged.reading.value)
        if logged.request.check == "watch":  # The highest of many readings stands out by noise.
            level *= max(1 - 3 * self.log.behaviour.noise, 0.0)
        in_order = sorted(logged.records, key=lambda record: record.element or 0)
        return ReferenceReading(
            number=logged.number,
            level=level,
            time_s=logged.records[-1].time_s,
            after_homing=logged.request.check == "rehome",
            direction=direction_of(logged.reading),
            pose_deg=tuple(angle for record in in_order for angle in (record.axes or ())[3:]),
        )


def least_mm(task: ScanTaskInfo) -> float:
    """How near to the enclosure a task's readings come, but for those of a close pass."""
    stand_off_mm = task.d_p_mm / 2 if task.waiver else min_d_meas_mm(task.d_p_mm)
    return max(task.d_sep_mm or 0.0, stand_off_mm)


def _is_at_the_point(logged: LoggedReading) -> bool:
    return logged.request.check in (*RETURNS, "watch")


def _is_short(logged: LoggedReading) -> bool:
    return logged.request.target.role in SHORT_ROLES
