"""Grbl's wire protocol: one line outstanding, real-time bytes, status reports and resets."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from geometry.records import InputError
from motion.drivers.link import REPLY_S, SerialLink, intact, ports_present
from motion.stage import StageFault

_BOOT_S = 12.0
_POLL_S = 0.2
_FULL_FEED = b"\x90"
_REPORTS_PER_OVERRIDE = 12
"""At rest, one of so many status reports tells the overrides, unless that is switched off."""

_NUMBERS = r"-?\d+\.\d+(?:,-?\d+\.\d+){2,}"
_STATUS = re.compile(rf"<(\w+(?::\d+)?)\|([MW])Pos:({_NUMBERS})((?:\|[^|<>]*)*)>")
# FluidNC's greeting can be edited, but it also names itself as it boots.
_GREETING = re.compile(r"Grbl(HAL)? \d|\[MSG:INFO: FluidNC")
_AT_REST = ("Hold:0", "Door:0", "Door:1", "Alarm", "Sleep", "Check")

# From 10 up, each firmware numbers its alarms differently.
_ALARMS = {
    "1": "a limit switch was hit",
    "2": "the target is outside the controller's travel",
    "3": "it was reset while moving",
    "6": "homing was interrupted by a reset",
    "7": "homing was interrupted by the door",
    "8": "a homing switch stays closed",
    "9": "a homing switch was not found",
}
_ERRORS = {
    "5": "homing is switched off",
    "8": "it is not idle",
    "9": "it is locked by an alarm",
    "46": 'it insists on homing; use homing = "switches"',
    "79": "it needs a reset; release the emergency stop",
}


@dataclass(frozen=True)
class GrblStatus:
    """One status report."""

    state: str
    values: tuple[str, ...]
    """As printed: their decimals are the only mark of their unit."""
    in_work_frame: bool
    fields: tuple[str, ...]

    @property
    def feed_percent(self) -> int | None:
        """The feed override, if this report tells it."""
        told = re.search(r"\bOv:(\d+)", "|".join(self.fields))
        return int(told[1]) if told else None


def parse_status(line: str) -> GrblStatus | None:
    """The status report in a line, if it holds one."""
    if not (match := _STATUS.fullmatch(line)):
        return None
    state, frame, values, rest = match.groups()
    return GrblStatus(state, tuple(values.split(",")), frame == "W", tuple(rest.split("|")[1:]))


def _raise_on_trouble(line: str) -> None:
    if match := re.search(r"ALARM:(\d+)", line):
        cause = _ALARMS.get(match[1], "see the firmware's list of alarms")
        raise StageFault(f"The controller raised {match[0]}: {cause}. Clear the cause, then home.")
    if _GREETING.search(line):
        raise StageFault("The controller restarted. Check its power and cable, then home.")


class GrblProtocol:
    """Grbl's line protocol: commands, status reports, braking and reset."""

    def __init__(self, link: SerialLink) -> None:
        self._link = link

    def command(self, text: str, seconds: float = REPLY_S) -> list[str]:
        """Sends one line, and returns the lines that came before its `ok`."""
        data, end = self._exchange(text, seconds, _raise_on_trouble)
        if end != "ok":
            cause = _ERRORS.get(end.removeprefix("error:"), "see the firmware's error list")
            raise StageFault(f"The controller refused `{text}` with {end}: {cause}.")
        return data

    def query(self, text: str) -> list[str]:
        """The reply to a question, or nothing if the controller does not know it.

        The reply may quote a greeting or an alarm, as FluidNC's boot log does.
        """
        data, end = self._exchange(text, REPLY_S, lambda line: None)
        if end not in ("ok", "error:3"):
            raise StageFault(f"The controller refused `{text}` with {end}.")
        return intact(data)

    def restore_feed(self) -> None:
        """Sets the feed override to 100%."""
        self._send(_FULL_FEED)

    def feed_percent(self) -> int | None:
        """The feed override, unless the controller is set not to tell it."""
        self.command("$G")  # A report that is asked for at once can precede a change.
        reports = (self.status() for _ in range(_REPORTS_PER_OVERRIDE))
        return next(filter(None, (report.feed_percent for report in reports)), None)

    def status(self, request: bytes = b"?") -> GrblStatus:
        """Asks for a status report."""
        for _ in range(2):  # Asking again is harmless, and mends a garbled report.
            self._send(request)
            for line in self._link.lines(REPLY_S / 2):
                _raise_on_trouble(line)
                if status := parse_status(line):
                    return status
        raise StageFault("The controller has stopped answering. Check its power and cable.")

    def idle_status(self) -> GrblStatus:
        """Asks for a status report, which must say that the controller is idle."""
        status = self.status()
        if status.state == "Run":  # The report can lag a moment behind the last step.
            self._link.pause(_POLL_S)
            status = self.status()
        if status.state != "Idle":
            raise StageFault(f"The controller is in its {status.state} state, not idle.")
        return status

    def wake(self, braking_s: float) -> bool:
        """Brings a controller in any state to Idle or Alarm. True if it was quietly idle.

        One that is in either state is not reset: that would run its stored lines unread, and make
        FluidNC forget that its configuration is invalid.
        """
        heard = self._link.waiting()
        start = self._link.clock.now()
        status = None
        was_reset = False
        while status is None or status.state == "Starting":
            waited = self._link.clock.now() - start
            if waited > _BOOT_S:
                raise StageFault(
                    f"No Grbl 1.1 controller answers on {self._link.url}. Check `port`, "
                    f"`baud_rate` and the power. {ports_present()}"
                )
            if waited > REPLY_S and not heard and not was_reset:
                # After a limit alarm, and while homing, only a reset gets an answer.
                self._link.write(b"\x18")
                was_reset = True
            if status is not None:
                heard.append(status.state)
                self._link.pause(_POLL_S)
            status = self._ask(heard, 1.0)
        if status.state == "Idle":  # It can precede a move that a killed program left queued.
            self._link.pause(_POLL_S)
            status = self._ask(heard, REPLY_S)
        is_idle = status is not None and status.state == "Idle"
        if status is None or not status.state.startswith(("Idle", "Alarm")):
            self.halt(braking_s)
            self._hold_if_moving()
        return is_idle and not heard and not was_reset

    def halt(self, braking_s: float) -> bool:
        """Brakes, then drops the queue. True if the axes were seen to rest, with no trouble."""
        self._link.write(b"!")
        end = self._link.clock.now() + braking_s
        states: list[str] = []
        heard = self._link.waiting()
        while self._link.clock.now() < end:
            if status := self._ask(heard, 1.0):
                states.append(status.state)
                # One Idle proves nothing: it can precede a move that is already queued.
                if status.state.startswith((*_AT_REST, "Home")) or states[-2:] == ["Idle"] * 2:
                    break
            self._link.pause(_POLL_S)
        self.reset()
        troubled = any("ALARM" in line or _GREETING.search(line) for line in heard)
        return states[-1:] in (["Hold:0"], ["Idle"]) and not troubled

    def reset(self) -> None:
        """Swallows all that a reset stirs up, such as the `ok` of a move that never ended."""
        self._link.write(b"\x18")
        for line in self._link.lines(REPLY_S / 2):
            if _GREETING.search(line):
                break
        self._ask([], REPLY_S / 2)

    def _hold_if_moving(self) -> None:
        self._link.pause(_POLL_S)
        if (status := self._ask([], REPLY_S)) and status.state in ("Run", "Jog"):
            self._link.write(b"!")
            raise InputError(
                "The controller moves by itself after a reset, and is now held. With the probe "
                "clear, use a terminal to remove the move from its startup lines ($N) or macros."
            )

    def _exchange(
        self, text: str, seconds: float, watch: Callable[[str], None]
    ) -> tuple[list[str], str]:
        """The lines of the reply, and the `ok` or the error that ended it."""
        self._send(text.encode("ascii") + b"\n")
        data: list[str] = []
        for line in self._link.lines(seconds):
            watch(line)
            if line == "ok" or line.startswith("error:"):
                return data, line
            data.append(line)
        raise StageFault(
            f"The controller did not finish `{text}` within {seconds:.0f} s. Look for a feed "
            "hold, a feed override, an open door or a loose cable."
        )

    def _ask(self, heard: list[str], seconds: float) -> GrblStatus | None:
        """A status report, if one comes. Other lines are added to `heard`."""
        self._link.write(b"?")
        for line in self._link.lines(seconds):
            if status := parse_status(line):
                return status
            heard.append(line)
            if _GREETING.search(line):  # The request was lost in the restart.
                self._link.write(b"?")
        return None

    def _send(self, data: bytes) -> None:
        """What is waiting is no answer to this, but may be an alarm."""
        for line in self._link.waiting():
            _raise_on_trouble(line)
        self._link.write(data)
