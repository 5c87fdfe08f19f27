"""The `linuxcnc` driver, over the remote shell `linuxcncrsh`.

It never uses the shell's own waits: they block the connection, and with it any abort.
"""

import math
import re
from collections.abc import Iterator
from typing import Annotated

from pydantic import AfterValidator

from geometry.records import InputError, Record, Text
from motion.drivers.gcode import AxisValues, GcodeMove, GcodeStage, number, words
from motion.drivers.link import REPLY_S, SerialLink
from motion.spec import StageSpec
from motion.stage import StageContext, StageFault, StageInfo

_LETTERS = "XYZABC"
_POLL_S = 0.02
_STILL_S = 0.2
_MAX_RESENDS = 5


def _host_and_port(text: str) -> str:
    match = re.fullmatch(r"(?:[\w.-]+|\[[\w:]+\]):(\d{1,5})", text)
    if not match or not 0 < int(match[1]) < 65536:
        raise ValueError('give the host and the port of linuxcncrsh, as in "localhost:5007"')
    return text


def _one_word(text: str) -> str:
    if not re.fullmatch(r"[!-~]{1,64}", text):
        raise ValueError("linuxcncrsh takes one word of ASCII letters, digits and signs")
    return text


class LinuxCncSettings(Record):
    """The `linuxcnc` driver's keys in `[stage]`."""

    port: Annotated[Text, AfterValidator(_host_and_port)]
    """HOST:PORT of `linuxcncrsh`, which listens on 5007 unless told otherwise."""
    connect_password: Annotated[str, AfterValidator(_one_word)] = "EMC"
    """Its `--connectpw`."""
    enable_password: Annotated[str, AfterValidator(_one_word)] = "EMCTOO"
    """Its `--enablepw`."""


class LinuxCncStage(GcodeStage):
    """A stage on LinuxCNC, through its remote shell."""

    Settings = LinuxCncSettings

    def __init__(self, spec: StageSpec, settings: LinuxCncSettings, context: StageContext) -> None:
        super().__init__(spec, SerialLink(f"socket://{settings.port}", context))
        self._settings = settings
        self._joints = 0
        self._was_homed = False

    def homing_motion(self) -> str:
        if self._spec.homing == "here" and self._was_homed:
            return ""
        if self._spec.homing == "here":
            return (
                "LinuxCNC must home before it moves. If its INI file sets homing switches, the "
                "stage starts toward them and is stopped at once."
            )
        return (
            "LinuxCNC is taken out of its emergency stop, and homes every joint in the order and "
            "direction that its INI file sets."
        )

    def power(self, on: bool) -> None:
        if not on:
            raise StageFault("LinuxCNC holds its motors for as long as the machine is on.")

    def _identify(self) -> StageInfo:
        if self._spec.motors == "release":
            raise InputError(
                'LinuxCNC holds its motors for as long as the machine is on. Use motors = "hold".'
            )
        hello = self._request(f"hello {self._settings.connect_password} nsscan 1.0", "HELLO")
        if hello[:1] != ["ACK"]:
            raise InputError("LinuxCNC refused the connection. Correct `connect_password`.")
        self._link.write(b"set echo off\r\n")
        self._pass_echo()
        self._set("verbose on")
        if not self._take_control():
            raise InputError("LinuxCNC refused control. Correct `enable_password`.")
        # Version 2.10 has renamed it, and by default waits for the end of each move.
        if not any(self._accepts(f"{name} received") for name in ("set_wait", "wait_mode")):
            raise InputError(
                "This version of linuxcncrsh knows neither SET_WAIT nor WAIT_MODE, so a move could "
                "not be stopped. Use LinuxCNC 2.9."
            )
        self._compare_axes(self._get("joint_units"))
        self._was_homed = self._is_homed()
        stale_errors = self._errors()
        notes = ["LinuxCNC does not tell its travel or its steps, so the rig's are unchecked."]
        if self._spec.homing == "here":
            notes.append(
                "A stopped run will have to be brought back to its zero. With homing = "
                '"switches" LinuxCNC keeps the zero, even on a machine that homes without any.'
            )
        return StageInfo(
            identity=f"LinuxCNC ({' '.join(hello[1:])}), {self._joints} joints",
            steps=(None,) * len(self._axes),
            position_kept=self._spec.homing == "switches"
            and not stale_errors
            and self._get("machine") == ["ON"]
            and self._was_homed
            and self._is_idle(),
            notes=tuple(notes),
        )

    def _compare_axes(self, units: list[str]) -> None:
        if "INCH" in units or "CM" in units or "RAD" in units or "GRAD" in units:
            raise InputError(
                f"LinuxCNC's joints count in {', '.join(units)}. Set LINEAR_UNITS = mm and "
                "ANGULAR_UNITS = degree in its INI file, with every figure converted."
            )
        self._joints = units.count("MM") + units.count("DEG")
        for rotary, letters, unit in ((False, "XYZ", "MM"), (True, "ABC", "DEG")):
            axes = [axis for axis in self._axes if axis.rotary == rotary]
            if len(axes) > units.count(unit):
                raise InputError(
                    f"The rig needs {len(axes)} joints in {unit}, but LinuxCNC has "
                    f"{units.count(unit)}. Correct `kinematics`."
                )
            for axis in axes:
                if axis.letter not in letters:
                    raise InputError(
                        f"On LinuxCNC {axis.name} must be one of {', '.join(letters)}. Correct "
                        f"`letter` in [stage.axes.{axis.name}]."
                    )

    def _home(self) -> None:
        self._halt()
        if self._get("machine") != ["ON"]:
            self._set("estop off")
            self._set("machine on")
            for _ in self._polls(REPLY_S, "switch on. Release the emergency stop"):
                if self._get("machine") == ["ON"]:
                    break
        if self._spec.homing == "switches":
            self._home_joints(in_place=False)
        elif not self._is_homed():  # LinuxCNC moves nothing before it has homed.
            self._home_joints(in_place=True)
        if self._spec.homing == "here":
            self._take_as_zero(self._read())

    def _home_joints(self, in_place: bool) -> None:
        start = self._place()
        self._set("mode manual")
        self._set("teleop_enable off")
        self._homing = True
        self._set("home -1")
        for _ in self._polls(REPLY_S if in_place else self._homing_s(), "finish homing"):
            self._raise_on_trouble()
            if in_place and not self._is_near(start):
                self._halt()
                raise StageFault(
                    'LinuxCNC moves to home, so this place cannot be zero. Use homing = "switches" '
                    "or home LinuxCNC first and then bring the stage to its zero."
                )
            # Joints that were homed before say so until their turn comes.
            if self._is_homed() and self._stands_still() and self._is_homed():
                return

    def _run(self, move: GcodeMove) -> None:
        if self._get("mode") != ["MDI"]:
            self._set("mode mdi")
        # A feed on the line that selects millimetres would still count in inches.
        if self._get("program_units") != ["MM"]:
            self._execute("G21", REPLY_S)
        self._restore_feed()
        # G8 ends a lathe's diameter mode, which would halve X.
        self._execute(
            f"G8 G21 G90 G94 G53 G1 {words(move.targets)} F{number(move.feed)}", move.timeout_s
        )

    def _restore_feed(self) -> None:
        if not self._has_full_feed():
            self._set("feed_override 100")
            for _ in self._polls(REPLY_S, "set its feed override to 100%. Look for a knob"):
                if self._has_full_feed():
                    return

    def _has_full_feed(self) -> bool:
        return bool(re.fullmatch(r"100(\.0*)?", "".join(self._get("feed_override"))))

    def _execute(self, code: str, seconds: float) -> None:
        self._set(f"mdi {code}")
        for _ in self._polls(seconds, "finish the move. Look at its feed override"):
            if self._is_idle():
                return

    def _read(self) -> AxisValues:
        self._raise_on_trouble()
        if not self._is_homed():
            raise StageFault("LinuxCNC is no longer homed.")
        if not self._is_idle():
            raise StageFault("LinuxCNC is running something else.")
        return self._place()

    def _halt(self) -> None:
        self._take_control()  # Any other client that asked since has it.
        if self._get("machine") == ["ON"]:  # Switched off, it stands still and refuses an abort.
            self._set("abort")
        for _ in self._polls(self._braking_s(), "come to rest"):
            if self._is_idle() and self._stands_still():
                break
        if self._at is None:
            self._errors()

    def _raise_on_trouble(self) -> None:
        if errors := self._errors():
            raise StageFault(f"LinuxCNC says: {errors}")
        if self._get("machine") != ["ON"]:
            raise StageFault(
                "LinuxCNC is switched off or in its emergency stop. Clear the cause, then home."
            )

    def _errors(self) -> str:
        """Empties the queue of messages."""
        messages: list[str] = []
        while len(messages) < 100 and (message := self._get("error")) != ["OK"]:
            messages.append(" ".join(message))
        return "; ".join(messages)

    def _is_homed(self) -> bool:
        return self._get("joint_homed")[: self._joints] == ["YES"] * self._joints

    def _is_idle(self) -> bool:
        return self._get("program_status") == ["IDLE"]

    def _is_near(self, place: AxisValues) -> bool:
        return math.dist(self._place(), place) <= min(self._steps)

    def _stands_still(self) -> bool:
        before = self._place()
        self._link.pause(_STILL_S)
        return self._is_near(before)

    def _place(self) -> AxisValues:
        values = self._get("abs_act_pos")
        try:
            return tuple(float(values[_LETTERS.index(axis.letter)]) for axis in self._axes)
        except (ValueError, IndexError):
            raise StageFault(f"LinuxCNC's position was garbled: {' '.join(values)}") from None

    def _polls(self, seconds: float, what: str) -> Iterator[None]:
        end = self._link.clock.now() + seconds
        yield
        while self._link.clock.now() < end:
            self._link.pause(_POLL_S)
            yield
        raise StageFault(f"After {seconds:.0f} s LinuxCNC still does not {what}.")

    def _take_control(self) -> bool:
        return self._accepts(f"enable {self._settings.enable_password}")

    def _get(self, name: str) -> list[str]:
        if (reply := self._request(f"get {name}", name.upper())) == ["NAK"]:
            raise StageFault(f"This version of linuxcncrsh does not know `get {name}`.")
        return reply

    def _accepts(self, text: str) -> bool:
        return self._request(f"set {text}", f"SET {text.split()[0].upper()}") == ["ACK"]

    def _set(self, text: str) -> None:
        if not self._accepts(text):
            cause = self._errors() or "it is switched off, or another program has taken control"
            raise StageFault(f"LinuxCNC refused `{text}`: {cause}.")

    def _pass_echo(self) -> None:
        """`set echo off` is echoed but not acknowledged, and must not run into the next request."""
        next(self._link.lines(REPLY_S / 4), None)

    def _request(self, text: str, reply: str) -> list[str]:
        """The words after `reply`. Other lines answer requests whose wait was interrupted."""
        request = text.encode("ascii") + b"\r\n"
        self._link.waiting()
        self._link.write(request)
        refusals = 0
        for line in self._link.lines(REPLY_S):
            if line.startswith(reply + " "):
                return line.removeprefix(reply).split()
            # The shell loses the words of a request that it reads together with another client's.
            # It says the same, every time, of a name that it does not know.
            if line in ("GET NAK", "SET NAK"):
                if (refusals := refusals + 1) > _MAX_RESENDS:
                    return ["NAK"]
                self._link.write(request)
        raise StageFault(
            f"LinuxCNC at {self._settings.port} does not answer. Check the network, and that "
            "linuxcncrsh is running."
        )
