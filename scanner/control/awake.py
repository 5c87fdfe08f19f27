"""A computer that goes to sleep in a scan drops its USB ports, and leaves the stage unwatched."""

from collections.abc import Iterator
from contextlib import contextmanager

from wakepy import keep

from scanner.config.rig import Rig
from scanner.control.operator import Operator


@contextmanager
def staying_awake(rig: Rig, operator: Operator) -> Iterator[None]:
    """Keeps the computer from sleeping while real devices work, or says that it cannot."""
    if rig.virtual:
        yield
        return
    with keep.running(on_fail="pass") as mode:
        if not mode.active:
            operator.tell("This computer cannot be kept awake. Switch its sleep off for the scan.")
        yield
