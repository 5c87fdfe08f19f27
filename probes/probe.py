"""The `Probe` protocol: all that a probe driver implements."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from geometry.records import Record
from probes.readings import Reading
from probes.spec import Emission, ProbeSpec

_NAP_S = 0.1
"""The longest sleep between two checkpoints."""


class ProbeFault(Exception):
    """The instrument failed or fell silent. The scan stops and can be resumed."""


@dataclass(frozen=True)
class ReadRequest:
    """What the controller wants of one reading."""

    final: bool
    """A final reading covers the whole range, for at least 1 s and until it has converged."""
    carriers_hz: tuple[float, ...] = ()
    """A survey reading may watch only these. Empty means the whole range."""
    element: int | None = None
    """0, 1 or 2 while the components are taken one after another (5.3.6.3).

    A three-axis probe then need read only that axis. Either kind reports it as `x`.
    """
    hold_s: float | None = None
    """The least time to observe, with max hold, because the EUT is not steady.

    A driver may ignore it. If `duration_s` falls short, the reading is repeated until the
    durations add up to it, and the highest is kept.
    """
    wanders: bool = False
    """The carrier moves. A long max hold of a spectrum would count it several times, so a driver
    that holds one should return the highest of many short holds."""
    continues: bool = False
    """It follows another reading at the same place at once, so the instrument need not settle."""


@dataclass(frozen=True)
class ProbeContext:
    """What a driver may use of the program around it."""

    name: str
    """The probe's name in the rig file."""
    now: Callable[[], float]
    """Seconds, on the run's clock."""
    sleep: Callable[[float], None]
    checkpoint: Callable[[], None]
    """Raises once the operator has asked to stop. Call it in every wait."""
    ask: Callable[[str], str]
    """Shows the operator a question and returns the line typed."""
    load: Callable[[str], bytes]
    """The content of a file that the rig names. The journal keeps a copy."""
    world: Any = None
    """A `probes.simulation.world.World` for the simulated driver; None for every other."""
    log: Callable[[str, bytes], None] = lambda kind, data: None
    """Adds a line to `devices.log`. Its kind is `sent`, `received` or `note`."""
    emissions: tuple[Emission, ...] = ()
    """What the job declares that the EUT emits. Empty where there is no job."""


def pause(context: ProbeContext, seconds: float) -> None:
    """Waits, in a way that the operator can interrupt."""
    naps = max(1, math.ceil(seconds / _NAP_S))
    for _ in range(naps):
        context.checkpoint()
        context.sleep(seconds / naps)


class Probe(Protocol):
    """A probe with its receiver.

    Constructing one opens no device. It raises `InputError` for settings that cannot work.
    A driver may declare capabilities, and list `preflight_findings`: see docs/drivers.md.
    """

    Settings: ClassVar[type[Record]]
    """The driver's own keys in `[probes.NAME]`."""

    def __init__(self, spec: ProbeSpec, settings: Any, context: ProbeContext) -> None: ...

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        """The least and the most time that such a reading should take, for the dry run."""
        ...

    def connect(self) -> str:
        """Opens and sets up the instrument, and returns its identity. Raises `ProbeFault`."""
        ...

    def read(self, request: ReadRequest) -> Reading:
        """Takes one reading. A doubtful one carries findings; with none, it raises `ProbeFault`."""
        ...

    def close(self) -> None:
        """Closes the instrument. It never raises, and may be called at any time."""
        ...
