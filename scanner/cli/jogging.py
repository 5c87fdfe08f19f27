"""Moving the stage from the keyboard."""

import sys
import time
from collections.abc import Iterator

from geometry.records import Vector
from scanner.bringup.pendant import STEPS, Pendant
from scanner.cli import keys
from scanner.cli.console import say
from scanner.control.operator import Operator, Stopped

_MOVES = {
    **dict.fromkeys(("a", "left"), (0, -1)),
    **dict.fromkeys(("d", "right"), (0, 1)),
    **dict.fromkeys(("s", "down"), (1, -1)),
    **dict.fromkeys(("w", "up"), (1, 1)),
    **dict.fromkeys(("f", "page-down"), (2, -1)),
    **dict.fromkeys(("r", "page-up"), (2, 1)),
    "j": (3, -1),
    "l": (3, 1),
    "k": (4, -1),
    "i": (4, 1),
}


class Jogger:
    """Turns key presses into jog steps."""

    def __init__(self, pendant: Pendant, operator: Operator) -> None:
        self._pendant, self._operator = pendant, operator
        self._step = STEPS.index(1.0)
        rotary = zip(pendant.kinematics.axes[3:], ("J/L", "K/I"), strict=False)
        turns = "".join(f", {pair} {axis.name}" for axis, pair in rotary)
        if pendant.is_checked:
            say("Jogging keeps clear of the located EUT, its support and the obstacles.")
        else:
            say(
                "Jogging has no collision checking until the EUT is located: watch the probe.",
                "bold yellow",
            )
        say(f"A/D or arrows x, S/W or arrows y, F/R or Page keys z{turns}; -/+ step; Q ends.")

    def until_enter(self, landmark_mm: Vector | None = None) -> bool:
        """Jogs. True at Enter; False at Q or at the end of the input."""
        self._say_where()
        for key in self._keys():
            axis, sign = _MOVES.get(key.lower(), (None, 0))
            if key in ("\n", "\r", "q", "Q"):
                return key in "\n\r"
            if key in ("+", "=", "-"):
                self._step = min(max(self._step + (-1 if key == "-" else 1), 0), len(STEPS) - 1)
            elif axis is None or axis >= len(self._pendant.kinematics.axes):
                continue
            elif why_not := self._pendant.step(axis, sign * STEPS[self._step], landmark_mm):
                say(why_not)
            self._say_where()
        return False

    def _keys(self) -> Iterator[str]:
        if not keys.at_a_keyboard():
            yield from iter(lambda: sys.stdin.read(1), "")
            return
        with keys.unbuffered():
            while not self._operator.wants_stop():
                if pressed := keys.pressed():
                    yield pressed[0]
                    keys.pressed()  # What a held key repeated during the move must not move it on.
                time.sleep(0.02)
        raise Stopped("Stopped by the operator.")

    def _say_where(self) -> None:
        readings = zip(self._pendant.kinematics.axes, self._pendant.position, strict=True)
        axes = "  ".join(f"{axis.name} {value:.2f}" for axis, value in readings)
        centre = ", ".join(f"{mm:.2f}" for mm in self._pendant.centre_mm())
        say(f"{axes}  |  centre [{centre}]  |  step {STEPS[self._step]:g}")
