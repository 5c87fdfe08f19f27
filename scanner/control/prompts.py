"""The readings that take a person: their count and place, a doubtful value, and going back."""

from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from motion.drivers.manual import WHEN_THERE
from plans.model.batch import Batch, MeasurementRequest
from plans.model.setup import Setup
from plans.operator_work import usual_dwells
from plans.planner import Plan
from plans.routing.itinerary import Dwell
from probes.findings import warning
from probes.readings import Reading
from probes.standard.limits import UNITS
from scanner.control.directions import place_of
from scanner.control.operator import Stopped
from scanner.control.slips import contradiction
from scanner.exposure.cloud import reading_item
from scanner.journal.records import JournalSnapshot, RetakeRecord
from scanner.journal.store import Journal

BACK = "back"


class GoingBack(Exception):
    """The operator wants to give the last typed reading again."""


@dataclass(frozen=True)
class _Taken:
    setup: Setup
    probe: str
    request: MeasurementRequest
    element: int | None
    number: int
    reading: Reading
    is_open: bool = True
    """False if it belongs to an earlier plan, or to a set-up that is concluded."""


class Prompts:
    """Words the questions of one run. It follows the journal, so a resumed run counts on."""

    def __init__(self, plan: Plan, journal: Journal, ask: Callable[[str], str]) -> None:
        """`ask` shows a question, and returns the line typed."""
        self._plan, self._journal, self._ask = plan, journal, ask
        self._usual = usual_dwells(plan, lambda context: context.reads_by_hand)
        self._typed = plan.workcells.rig_spec.typed
        self._taken: list[_Taken] = []
        self._last: _Taken | None = None
        """What `back` takes again."""
        self._taken_back: list[_Taken] = []
        self._is_unreviewed = False
        """Whether no question has offered to correct the last typed reading yet."""
        self._heading = self._place = self._directions = self._answered = ""

    def recall(self, snapshot: JournalSnapshot) -> None:
        """Takes from the journal the readings that stand."""
        batches = {issued.id: issued for issued in snapshot.batches}
        self._taken = []
        for record in snapshot.readings:
            stands = record.status == "ok" and record.number not in snapshot.set_aside
            if stands and record.reading and record.copy_of is None:
                issued = batches[record.batch_id]
                request = issued.batch.requests[record.request]
                probe = snapshot.plans[issued.plan].tasks[request.task_id].probe
                is_open = issued.plan == len(snapshot.plans) - 1
                is_open &= request.task_id not in snapshot.standing
                answer = record.element, record.number, record.reading
                self._add(_Taken(issued.batch.setup, probe, request, *answer, is_open))

    def note(
        self, setup: Setup, request: MeasurementRequest, dwell: Dwell, number: int, reading: Reading
    ) -> None:
        """Takes in a reading that has just been journaled."""
        probe = self._plan.tasks[request.task_id].info.probe
        self._add(_Taken(setup, probe, request, dwell.element, number, reading))
        self._is_unreviewed |= probe in self._typed

    def first_of(self, batch: Batch, pending: Collection[Dwell]) -> list[Dwell]:
        """All of `pending`, or only the dwell that was taken back: that answer is expected next."""
        for taken in reversed(self._taken_back):
            wanted = taken.request, taken.element
            if again := [d for d in pending if (batch.requests[d.request], d.element) == wanted]:
                return again[:1]
        return list(pending)

    def begin(
        self,
        setup: Setup,
        request: MeasurementRequest,
        pending: Iterable[MeasurementRequest],
        directions: str = "",
    ) -> None:
        """Prepares for one dwell. `pending` has the request of each that is left in its batch.

        With `directions`, one question says both where to hold the probe and what to type.
        """
        task, target = self._plan.tasks[request.task_id], request.target
        self._heading, self._place, self._directions, self._last = "", "", directions, None
        if not task.context.reads_by_hand:
            return
        self._look_back(setup)
        setups, here = self._plan.setups, setup.arrangement
        left = sum(self._plan.contexts[one.task_id].reads_by_hand for one in pending)
        left = max(left, self._usual[here] - sum(t.setup.arrangement == here for t in self._taken))
        left += sum(self._usual[later] for later in setups[setups.index(here) + 1 :])
        self._heading = (
            f"\nReading {len(self._taken) + 1} of about {len(self._taken) + left}. "
            f"{task.info.title}: {target.side}, {task.info.field}."
        )
        place = place_of(task.context.enclosure, np.array(target.position_mm))
        self._place = f"The probe is {place}."

    def ask_to_hold(self, question: str) -> str:
        """Passes on the question of a stage. Raises `GoingBack`."""
        if not question.endswith(WHEN_THERE):
            return self._ask(question)
        return "" if self._directions else self._asked(self._heading, question)

    def ask_for_reading(self, probe: str, question: str) -> str:
        """Passes on a probe's question. Raises `GoingBack`."""
        if probe not in self._typed:
            return self._ask(question)
        answer, place = self._answered, self._directions or self._place
        self._answered = self._directions = ""
        return answer or self._asked(self._heading, place, question)

    def ask_for_change(self, before: Setup | None, after: Setup) -> None:
        """Asks for the next set-up. Raises `GoingBack`, once the first one stands again."""
        self._look_back(before)
        try:
            self._asked("", _to_do(self._plan.operator_steps(before, after), after))
        except GoingBack:
            assert before is not None
            undone = ["If you have begun the change, undo it:"]
            self._ask(_to_do([*undone, *self._plan.operator_steps(after, before)], before))
            raise

    def ask_to_finish(self, setup: Setup | None) -> None:
        """Gives the last reading its chance to be corrected. Raises `GoingBack`."""
        if self._is_unreviewed:
            self._look_back(setup)
            with suppress(Stopped):  # The readings are all in, so this needs no answer.
                self._asked("\nThat was the last reading. Press Enter to finish.")

    def confirmed(
        self,
        read: Callable[[], Reading],
        setup: Setup,
        request: MeasurementRequest,
        element: int | None,
    ) -> Reading:
        """The dwell's reading. One that was typed is queried if it is far from its neighbours."""
        reading, task = read(), self._plan.tasks[request.task_id].info
        while task.probe in self._typed and reading.valid:
            if not (doubt := self._doubt(reading.value, setup, request, element)):
                break
            answer = self._ask(
                f"That is {reading.value:.4g} {UNITS[task.field]}, {doubt}. Check the decimal mark "
                "and the unit.\nPress Enter to keep it, or type the right value."
            ).strip()
            if answer.casefold() in ("", "y", "yes"):
                break
            self._answered = "" if _is_back(answer) or answer.casefold() in ("n", "no") else answer
            queried, reading, self._answered = reading, read(), ""
            if reading.value == queried.value:
                break
        return reading

    def take_back(self, after: int) -> str:
        """Sets the last typed reading aside, and says so. `after` is the journal's last id."""
        assert self._last is not None
        last, task = self._last, self._plan.tasks[self._last.request.task_id].info
        number = last.number
        level = f"{last.reading.value:.4g} {UNITS[task.field]}"
        level = "an overload" if last.reading.overloads else level
        message = f"the operator took back this typed reading ({level}), and gave it again."
        where = vars(task.location) | {"side": last.request.target.side}
        finding = warning("5.4", message, "reading-corrected")
        self._journal.note(finding.at(**where | {"item": reading_item(number)}))
        self._journal.set_aside(RetakeRecord(reason="corrected", numbers=(number,), after=after))
        self._taken_back.append(last)
        return f"The last reading ({level}) is taken back. Take it again, at its own place."

    def _add(self, taken: _Taken) -> None:
        if taken.probe in self._typed or taken.setup.by_hand:
            self._taken.append(taken)

    def _asked(self, *lines: str) -> str:
        hint = f"To correct the last reading, type '{BACK}'." if self._last else ""
        answer = self._ask("\n".join(filter(None, [*lines, hint])))
        self._is_unreviewed &= not self._last
        if self._last and _is_back(answer):
            raise GoingBack
        return answer

    def _look_back(self, setup: Setup | None) -> None:
        typed = (taken for taken in reversed(self._taken) if taken.probe in self._typed)
        last = next(typed, None)
        is_here = last and setup and last.setup.identity == setup.identity
        self._last = last if last and is_here and last.is_open else None

    def _doubt(
        self, value: float, setup: Setup, request: MeasurementRequest, element: int | None
    ) -> str:
        task = self._plan.tasks[request.task_id]
        alike = [
            taken
            for taken in self._taken
            if (taken.probe, taken.element) == (task.info.probe, element)
            and (taken.setup.identity, taken.setup.eut_on) == (setup.identity, setup.eut_on)
            and taken.reading.valid
        ]
        requests = [request, *(taken.request for taken in alike)]
        points_mm = np.array([one.target.position_mm for one in requests])
        levels = np.array([value, *(taken.reading.value for taken in alike)])
        d_meas_mm = task.context.enclosure.distance(points_mm)
        row = contradiction(points_mm, d_meas_mm, levels, one_axis=element is not None)
        if row is None:
            return ""
        gap_mm = np.linalg.norm(points_mm[row] - points_mm[0])
        return (
            f"far {'above' if value > levels[row] else 'below'} the {levels[row]:.4g} "
            f"{UNITS[task.info.field]} that was read "
            f"{f'{gap_mm:.0f} mm away' if gap_mm >= 1 else 'here'}"
        )


def _is_back(answer: str) -> bool:
    return answer.strip(" '\"").casefold() == BACK


def _to_do(steps: list[str], setup: Setup) -> str:
    clear = "" if setup.by_hand else ", and stand clear"
    return "\n".join([*steps, f"Press Enter when that is done{clear}."])
