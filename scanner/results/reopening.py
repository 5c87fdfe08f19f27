"""`resume --retake`: which readings of a finished run to take again, so that it can pass."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from geometry.records import InputError
from plans.model.batch import OF_THE_SCAN
from plans.model.task_info import Conclusion
from probes.findings import Finding, Location
from scanner.exposure.cloud import reading_item
from scanner.journal.records import RetakeRecord
from scanner.journal.setup_log import LoggedReading, SetupLog, SetupLogs, retakes_of
from scanner.results.run_results import RunResults
from scanner.results.steadiness import Steadiness

_OF_A_WHOLE_PLACE = frozenset(
    {"drift", "eut-not-seen", "emission-not-seen", "search-unsettled", "final-below-survey"}
)
"""The findings that call for all the readings of their place, if nothing narrower explains them."""


@dataclass(frozen=True)
class Reopening:
    """What the journal stores when a finished run is opened again."""

    retakes: Sequence[RetakeRecord]
    standing: dict[int, Conclusion]
    """By task id: the conclusions of the set-ups that need nothing."""


def reopening_of(results: RunResults, rejections: Mapping[int, str]) -> Reopening | None:
    """None if nothing forbids a pass. Raises `InputError` if measuring cannot mend what does."""
    snapshot = results.snapshot
    if snapshot.conclusions is None:
        raise InputError("The run has not finished. Resume it without --reject first.")
    forbidding = [finding for finding in results.exposure.findings if finding.forbids_pass]
    _check(rejections, forbidding)
    invalid = {point.number for point in results.points if not point.valid}
    logs, retakes, reopened = SetupLogs(snapshot), list[RetakeRecord](), set()
    for log in logs:
        rejected = [logged for logged in log.readings if logged.number in rejections]
        again = list(_to_take_again(log, forbidding, invalid, explained=bool(rejected)))
        if rejected or again:
            # The set-up begins and ends with its reference readings again.
            again = list(dict.fromkeys([*again, *log.kept("before", "after")]))
            retakes += retakes_of({"request": again}, logs.last_id)
            reopened.add(log.readings[0].task.setup.identity)
        for logged in rejected:
            retakes += retakes_of({"rejected": [logged]}, logs.last_id, rejections[logged.number])
    if forbidding and not retakes:
        raise InputError(
            "Measuring again cannot mend what keeps this run from passing. Nothing was changed. "
            f"{forbidding[0].message}"
        )
    standing = {
        task_id: conclusion
        for task_id, conclusion in snapshot.conclusions.items()
        if snapshot.tasks[task_id].setup.identity not in reopened
    }
    return Reopening(retakes, standing) if retakes else None


def _check(rejections: Mapping[int, str], forbidding: Sequence[Finding]) -> None:
    named = {finding.where.item for finding in forbidding}
    for number, reason in rejections.items():
        if number < 1 or reading_item(number) not in named:
            raise InputError(
                f"No finding says of reading {number} that it did not recur, so it cannot be "
                "rejected. Give the number that a finding names."
            )
        if not reason.strip():
            raise InputError(
                f'Say why reading {number} is rejected, for the brief: --reason "...".'
            )


def _to_take_again(
    log: SetupLog, forbidding: Sequence[Finding], invalid: set[int], *, explained: bool
) -> Iterator[LoggedReading]:
    """With `explained`, doubts may end with a rejection, so the controller judges them."""
    view, task = Steadiness(log), log.readings[0].task
    here = [one for one in forbidding if one.where.configuration == task.setup.configuration.name]
    kept = [logged for logged in log.readings if logged.number not in log.set_aside]
    faulty = [
        logged
        for logged in kept
        if logged.number in invalid and any(_concerns(one.where, logged) for one in here)
    ]
    yield from faulty
    if explained:
        return
    if view.behind or view.in_doubt:
        # Once the EUT is back, the controller takes again what is in doubt, if it can judge that.
        yield from (logged for readings in view.in_doubt.values() for logged in readings)
        yield from log.kept("before", "after")
    elif not faulty and not view.spikes:
        places = [finding.where for finding in here if finding.code in _OF_A_WHOLE_PLACE]
        for logged in log.kept(*OF_THE_SCAN):
            if any(_concerns(place, logged) for place in places):
                yield logged


def _concerns(place: Location, logged: LoggedReading) -> bool:
    own = vars(logged.task.location) | {"side": logged.request.target.side}
    keys = ("assessment", "part", "side", "field")
    return all(getattr(place, key) in ("", own[key]) for key in keys)
