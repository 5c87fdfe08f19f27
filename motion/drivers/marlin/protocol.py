"""Marlin's wire protocol: numbered lines with checksums, one outstanding at a time."""

import re
from functools import reduce
from operator import xor

from motion.drivers.link import REPLY_S, SerialLink, ports_present
from motion.stage import StageFault

_BUSY_FACTOR = 10
"""How far `busy` messages stretch a time-out: Marlin caps speeds without saying so."""
_OK = re.compile(r"ok\b")


def by_letter(text: str) -> dict[str, float]:
    """The pairs of `X:1.00 Y: 2` or `X1.00 Y2`."""
    pairs = re.findall(r"\b([A-Z]):? ?(-?\d+(?:\.\d+)?)(?=\s|$)", text)
    return {letter: float(value) for letter, value in pairs}


def _raise_on_trouble(line: str) -> None:
    if line.endswith("start"):
        raise StageFault("The controller restarted. Check its power and cable, then home.")
    # An error that names the last line is about the transfer, and a `Resend` follows it.
    if (line.startswith("Error:") and "Last Line" not in line) or "endstops hit" in line:
        raise StageFault(f"The controller says `{line}`. Clear the cause and reset it, then home.")


class MarlinProtocol:
    """One numbered line outstanding, so that Marlin always has room to read a stop."""

    def __init__(self, link: SerialLink) -> None:
        self._link = link
        self._number = 0
        self._unanswered = ""

    def greet(self) -> list[str]:
        """Gets in step with a controller in any state. Returns all that it said meanwhile."""
        heard = self._link.waiting()
        for _ in range(6):
            # The newline ends any half-sent line, which its missing checksum then condemns.
            self._link.write(b"\nM115\n")
            for line in self._link.lines(REPLY_S / 2):
                heard.append(line)
                if line.endswith("start"):  # The request was lost in the restart.
                    self._link.write(b"\nM115\n")
                if "FIRMWARE_NAME:" in line:
                    return heard + self._restart_numbering()
        raise StageFault(
            f"No Marlin controller answers on {self._link.url}. Check `port` and `baud_rate` "
            f"(250000 or 115200), and reset the board if it has halted. {ports_present()}"
        )

    def command(self, text: str, seconds: float = REPLY_S, optional: bool = False) -> list[str]:
        """Sends one line, and returns the lines that came before its `ok`."""
        if self._unanswered:  # Its wait was interrupted.
            self._replies(REPLY_S)
        for line in self._link.waiting():
            _raise_on_trouble(line)
        self._number += 1
        body = f"N{self._number} {text}".encode("ascii")
        for _ in range(3):
            self._link.write(b"%s*%d\n" % (body, reduce(xor, body)))
            self._unanswered = text
            replies = self._replies(seconds)
            if not optional and any("Unknown command" in line for line in replies):
                raise StageFault(f"This build of Marlin does not know `{text}`.")
            resend = re.search(r"Resend: ?(\d+)", " ".join(replies))
            if not resend:
                return replies
            if int(resend[1]) != self._number:
                raise StageFault(
                    "The controller lost count of its lines, so it may have restarted."
                )
        raise StageFault("Lines keep arriving damaged at the controller. Check the cable.")

    def _replies(self, seconds: float) -> list[str]:
        replies: list[str] = []
        start = self._link.clock.now()
        wait = seconds
        while wait:
            lines, wait = self._link.lines(wait), 0.0
            for line in lines:
                _raise_on_trouble(line)
                if _OK.match(line):
                    self._unanswered = ""
                    return replies
                replies.append(line)
                if "busy:" in line and self._link.clock.now() - start < _BUSY_FACTOR * seconds:
                    wait = REPLY_S
        raise StageFault(
            f"The controller did not finish `{self._unanswered}` within "
            f"{self._link.clock.now() - start:.0f} s. Check the cable, and that the rig's speeds "
            "are not above Marlin's own (M203)."
        )

    def _restart_numbering(self) -> list[str]:
        """Earlier lines may still earn an `ok`. The one after the position is the last."""
        self._link.write(b"M110 N0\nM114\n")
        self._number, self._unanswered = 0, ""
        heard: list[str] = []
        for line in self._link.lines(REPLY_S):
            if _OK.match(line) and heard and "Count" in heard[-1]:
                return heard
            heard.append(line)
        raise StageFault("The controller does not report its position (M114).")
