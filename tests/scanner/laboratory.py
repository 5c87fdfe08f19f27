"""A person at the terminal, who does what each prompt says, and types what a meter would show."""

import re
import sys
import tomllib

import numpy as np

from probes.simulation.sources import Sources, phasors
from tests.scanner.jobs import GANTRY

STAGE = GANTRY | {"driver": "simulated", "homing": "switches"}
EUT_MM = np.array([0, 0, 800])
MICROTESLA = 0.4 * np.pi
TURN = re.compile(r"Turn the probe's element along the head's (\w)")
TYPE = re.compile(r"Probe (\w+): .*\nType the .*'128 kHz: 12.5 (\S+)")


class Person:
    """Stands in for standard input.

    `centre_mm` gives the probe's true place on a gantry. Without it, the prompts say where it is.
    """

    def __init__(self, job_text, centre_mm=None):
        self.sources = Sources.model_validate(tomllib.loads(job_text)["simulation"])
        self.prompts, self.turns, self.typed = [], [], 0
        self.slip = lambda prompt, answer: answer
        """May change an answer."""
        self._centre_mm, self._held_mm, self._seen = centre_mm, None, 0

    def field(self, name):
        """The three components at the probe, RMS."""
        at_mm = self._centre_mm() if self._centre_mm else self._held_mm
        (vectors,) = phasors(self.sources, name, at_mm - EUT_MM).values()
        return np.abs(vectors[0])

    def isatty(self):
        return False

    def readline(self):
        shown = sys.stdout.getvalue()
        prompt, self._seen = shown[self._seen :], len(shown)
        self.prompts.append(prompt)
        self.turns += TURN.findall(prompt)
        if place := re.search(r"Hold the centre.*at \[(.*?)\] in the lab", prompt, re.DOTALL):
            self._held_mm = np.array(place[1].split(","), dtype=float)
        answer = ""
        if asked := TYPE.search(prompt):
            self.typed += 1
            level = np.linalg.norm(self.field("E" if asked[2] == "V/m" else "H"))
            answer = f"{level * (MICROTESLA if asked[2] == 'µT' else 1):.3g}"
        return f"{self.slip(prompt, answer)}\n"
