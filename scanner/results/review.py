"""What the reference readings and the repeats of a run say about its results."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from motion.spec import StageSpec
from plans.model.batch import OF_THE_SCAN, RETURNS, UNPLANNED
from probes.findings import Finding, incomplete, info, warning
from probes.readings import is_overload
from probes.standard.limits import UNITS
from scanner.config.job import JobFile
from scanner.exposure.cloud import Point, reading_item
from scanner.exposure.drift import drift_of
from scanner.exposure.references import NOTABLE_SHARE
from scanner.exposure.results import Drift, Observed
from scanner.journal.records import CAUSES
from scanner.journal.setup_log import LoggedReading, SetupLog, SetupLogs
from scanner.results.steadiness import Steadiness

_RETAKE = "Go on with `nsscan resume --retake`."
_REJECT = "If it was not the EUT's, reject it: `nsscan resume --reject {} --reason TEXT`."


@dataclass(frozen=True, eq=False)
class Review:
    """The drift, the behaviour and the findings of all set-ups."""

    logs: SetupLogs
    points: Sequence[Point]
    """Without ambient signals."""
    job: JobFile
    stage: StageSpec
    is_finished: bool

    def drifts(self) -> list[Drift]:
        """That of each probe in each set-up, where it is strong enough to tell."""
        found = (
            drift_of(series, view.bounding(probe), self._by_number[view.references[probe].number])
            for view in self._views
            for probe, series in view.series.items()
        )
        return [drift for drift in found if drift]

    def observed(self) -> list[Observed]:
        """4.3.4: the EUT's behaviour in each set-up in which it was watched."""
        return [
            Observed(**dict(view.log.behaviour), configuration=_name(view.log), probe=view.lead)
            for view in self._views
            if view.log.behaviour.watched_s and view.lead
        ]

    def findings(self) -> Iterator[Finding]:
        """Yields what was taken again, what is still in doubt, and what could not be checked."""
        for point in self.points:
            if point.check in (*RETURNS, *UNPLANNED):
                overloads = filter(is_overload, point.findings)
                yield from (finding.at(**vars(point.location)) for finding in overloads)
        for view in self._views:
            yield from self._rejections(view.log)
            yield from _spikes(view)
            of_setup = [*_retaken(view.log), *_in_doubt(view), *_not_back(view)]
            of_setup += self._not_seen(view) if self.is_finished else ()
            yield from (finding.at(configuration=_name(view.log)) for finding in of_setup)
            if self.is_finished and not view.log.readings[0].task.setup.by_hand:
                yield from self._unchecked(view)
        if self.is_finished:
            yield self._at_full_power()

    @cached_property
    def _views(self) -> list[Steadiness]:
        levels = {number: point.value for number, point in self._by_number.items()}
        return [Steadiness(log, levels) for log in self.logs]

    @cached_property
    def _by_number(self) -> dict[int, Point]:
        return {point.number: point for point in self.points}

    def _at_full_power(self) -> Finding:
        shown = "No reference point checked that."
        if any(view.lead_series for view in self._views):
            shown = "A reference point shows a lasting change, and may miss a brief one."
        message = f"The EUT is taken to have run at its highest power. {shown}"
        return warning("5.4.1", message, "eut-at-full-power")

    def _rejections(self, log: SetupLog) -> Iterator[Finding]:
        for retake in (one for one in log.retakes if one.reason == "rejected"):
            for logged in (one for one in log.readings if one.number in retake.numbers):
                message = (
                    f"the operator rejected this reading of {_level(logged)}, which did not "
                    f"recur. Their reason: {retake.explanation}"
                )
                yield _at(warning("5.4.1", message, "reading-rejected"), logged)

    def _not_seen(self, view: Steadiness) -> Iterator[Finding]:
        """Where the probes are mounted in turn, a weak E may never rise above the noise."""
        log = view.log
        if not log.behaviour.watched_s or log.behaviour.seen:
            return
        is_only_e = all(logged.task.field == "E" for logged in log.readings)
        seen_in = {_name(other.log) for other in self._views if other.is_seen}
        if view.is_seen:
            message = "The EUT is taken to have held its power. Its reference point is too weak."
            remedy = "Declare its antennas, so that the point lies over one."
            yield warning("5.4.1", message, "eut-not-followed", remedy)
        elif is_only_e and _name(log) in seen_in:
            message = "The EUT is taken to have been on while E was read, which showed only noise."
            yield warning("5.4.1", message, "eut-not-followed")
        else:
            remedy = (
                f"Check that it transmits and that the probes are connected. {_RETAKE} For a "
                "configuration that is really this weak, scan with drift_check = false."
            )
            yield incomplete("5.4.1", "No reading shows the EUT.", "eut-not-seen", remedy)

    def _unchecked(self, view: Steadiness) -> Iterator[Finding]:
        """The condition that the stage was where it counted, unless homing has shown that."""
        series, kept = view.lead_series, list(view.log.kept(*OF_THE_SCAN))
        homed = [one for one in (series.returns if series else ()) if one.after_homing]
        remedy = ""
        if self.stage.homing != "switches":
            cause = "it has no home switches"
        elif not (self.stage.rehome_check and self.job.drift_check):
            key = "drift_check" if self.stage.rehome_check else "rehome_check"
            cause, remedy = f"{key} is off", f"Set {key} = true."
        elif not series or series.tolerance.floor > NOTABLE_SHARE * series.highest.level:
            cause = "there is no reference point with a strong field"
        elif not homed or any(logged.number > homed[-1].number for logged in kept):
            cause = "it was not homed again after the readings"
        elif {series.stretch_of(one.number) for one in homed} & {
            series.stretch_of(logged.number) for logged in kept
        }:
            cause = "it had to be homed after a stop, before a reference reading could be taken"
        else:
            return
        message = f"The stage is taken to have lost no steps. That was not checked, as {cause}."
        yield warning("5.4.1", message, "position-unchecked", remedy)


def _retaken(log: SetupLog) -> Iterator[Finding]:
    reasons = Counter(log.set_aside.get(logged.number) for logged in log.readings)
    for reason, cause in CAUSES.items():
        message = f"Readings were taken again, {reasons[reason]} in all, because {cause}."
        if not reasons[reason] or reason == "rejected":
            continue
        if reason == "position":
            message += " Homing turned the field at the reference point, so the first do not count."
            yield warning("5.4.1", message, "steps-lost", "Look for what held the stage back.")
        elif reason == "level":
            message += " A brief change between two reference readings may have gone unseen."
            yield warning("5.4.1", message, "eut-unsteady")
        else:
            yield info("5.4.1", message, "readings-retaken")


def _in_doubt(view: Steadiness) -> Iterator[Finding]:
    for reason, readings in view.in_doubt.items():
        if count := sum(logged.request.check in OF_THE_SCAN for logged in readings):
            message = f"Readings are in doubt, {count} in all, because {CAUSES[reason]}."
            yield incomplete("5.4.1", message, "readings-in-doubt", _RETAKE)


def _not_back(view: Steadiness) -> Iterator[Finding]:
    for probe in view.behind:
        series, task = view.series[probe], view.references[probe].task
        highest, unit = series.highest, UNITS[task.field]
        message = (
            f"the reference point had {highest.level:.4g} {unit} in this reading, and has not "
            f"come back from {series.returns[-1].level:.4g} {unit}. The cause is the EUT's power, "
            "or lost steps or backlash of the stage."
        )
        remedy = f"Bring the EUT to its highest power. {_RETAKE} {_REJECT.format(highest.number)}"
        item = reading_item(highest.number)
        yield incomplete("5.4.1", message, "eut-not-back", remedy, field=task.field, item=item)


def _spikes(view: Steadiness) -> Iterator[Finding]:
    for logged in view.spikes:
        again = f"{view.repeated_level(logged):.4g} {UNITS[logged.task.field]}"
        message = (
            f"it read {_level(logged)}, and two longer readings there at most {again}. It stands, "
            "and the EUT may reach as much more elsewhere."
        )
        remedy = _REJECT.format(logged.number)
        yield _at(incomplete("5.4.1", message, "reading-not-repeated", remedy), logged)


def _at(finding: Finding, logged: LoggedReading) -> Finding:
    place = {"side": logged.request.target.side, "item": reading_item(logged.number)}
    return finding.at(**vars(logged.task.location) | place)


def _level(logged: LoggedReading) -> str:
    return f"{logged.reading.value if logged.reading else 0.0:.4g} {UNITS[logged.task.field]}"


def _name(log: SetupLog) -> str:
    return log.readings[0].task.setup.configuration.name
