"""The person at the rig, as the controller sees them."""

from dataclasses import dataclass

from geometry.records import Vector
from probes.standard.limits import FieldName


class Stopped(Exception):
    """The run ended before its last reading. It can be resumed."""


@dataclass(frozen=True)
class LiveReading:
    """One reading, as it comes in. Only the results of the run say whether it counts."""

    position_mm: Vector
    """Its target, in the lab frame."""
    field: FieldName
    value: float
    ratio: float
    configuration: str
    placement: str
    """Empty while the EUT stands as the job describes it."""
    spectrum: tuple[tuple[float, float], ...]
    """The frequency in hertz and the level of each component. Empty in the time domain."""


@dataclass(frozen=True)
class Progress:
    """How far a run has come."""

    state: str
    subject: str
    """The assessment, side and field at hand."""
    readings: int
    highest_ratio: float
    """Of any reading so far, before averages and fits."""
    share_done: float
    seconds_left: float | None
    """Machine time. It begins at the plan's `expected_time_s`, and follows the pace of the run."""
    machine_time_s: float = 0.0
    configuration: str = ""
    placement: str = ""
    position_mm: Vector | None = None
    """Where the measurement centre stands, in the lab frame, if that is known."""
    shaft: Vector | None = None
    """The direction from there along the shaft."""
    new_readings: tuple[LiveReading, ...] = ()
    """The last so many of `readings`, which no earlier call has given. A retake gives all again."""


class Operator:
    """The person at the rig. Subclass it to confirm motion, answer prompts and follow a run.

    As it stands, it agrees to motion, and stops a run that needs a person.
    """

    def confirm(self, question: str) -> bool:
        """Whether the stage may move as described."""
        return True

    def ask(self, question: str) -> str:
        """Returns a typed line, once a person has done what is asked. May raise `Stopped`."""
        raise Stopped(f"This step needs a person: {question}")

    def tell(self, message: str) -> None:
        """Shows a message that needs no answer."""

    def progress(self, progress: Progress) -> None:
        """Shows the progress. It is called at every change of state."""

    def wants_pause(self) -> bool:
        """Whether to pause. It is asked between readings, and repeatedly during a pause."""
        return False

    def wants_stop(self) -> bool:
        """Whether to stop. It is asked in every wait, during a move too."""
        return False
