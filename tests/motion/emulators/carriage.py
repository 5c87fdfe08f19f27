"""The moving part of an emulated machine: straight moves from rest to rest, on whole steps."""

import math
from collections import deque
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Motion:
    """A stretch really travelled, in the machine's fixed frame, which no restart shifts."""

    start: tuple
    end: tuple
    kind: str  # feed, rapid, jog or home
    speeds: tuple  # Each axis's, per second, once cruising.


@dataclass
class Leg:
    """A move. Speed and acceleration are in fractions of it."""

    start: tuple
    end: tuple
    kind: str
    speed: float
    acceleration: float
    tripwires: list = field(default_factory=list)  # (fraction, what to call there)
    braking_only: bool = False
    began: float = 0.0

    @property
    def ramp_s(self):
        return min(self.speed / self.acceleration, math.sqrt(1 / self.acceleration))

    @property
    def seconds(self):
        if self.braking_only:
            return math.sqrt(2 / self.acceleration)
        return self.ramp_s + 1 / (self.acceleration * self.ramp_s)

    def progress(self, now):
        """The fraction done and its rate."""
        gone, ramp = now - self.began, self.ramp_s
        left = max(self.seconds - gone, 0.0)
        if self.braking_only or left < ramp:
            return 1 - self.acceleration * left**2 / 2, self.acceleration * left
        if gone < ramp:
            return self.acceleration * gone**2 / 2, self.acceleration * gone
        return self.acceleration * ramp * (gone - ramp / 2), self.acceleration * ramp

    def time_at(self, fraction):
        early, late = self.began, self.began + self.seconds
        for _ in range(40):
            middle = (early + late) / 2
            early, late = (middle, late) if self.progress(middle)[0] < fraction else (early, middle)
        return late

    def point(self, fraction):
        return tuple(a + (b - a) * fraction for a, b in zip(self.start, self.end, strict=True))


class Carriage:
    def __init__(self, place):
        self.now = 0.0
        self.motions = []
        self.held = False
        self._rest = tuple(map(float, place))
        self._legs = deque()
        self.leg = None  # The one under way.

    @property
    def busy(self):
        return bool(self.leg or self._legs)

    @property
    def place(self):
        return self.leg.point(self.leg.progress(self.now)[0]) if self.leg else self._rest

    @property
    def destination(self):
        return self._legs[-1].end if self._legs else self.leg.end if self.leg else self._rest

    def go(self, end, kind, seconds, speeds, accelerations, tripwires=()):
        """Queues a move that would take `seconds` but for the axes' own limits."""
        start = self.destination
        spans = [abs(b - a) for a, b in zip(start, end, strict=True)]
        if max(spans) < 1e-9:
            return
        seconds = max(seconds, *(d / v for d, v in zip(spans, speeds, strict=True)))
        ramp = max(d / a for d, a in zip(spans, accelerations, strict=True))
        wires = sorted(tripwires, key=lambda wire: wire[0])
        self._legs.append(Leg(start, tuple(end), kind, 1 / seconds, 1 / ramp, wires))
        self._begin()

    def put(self, place):
        self._rest = tuple(map(float, place))

    def hold(self):
        """Brakes, and keeps the rest of the move for `resume`."""
        leg, self.held = self.leg, True
        if leg is None or leg.braking_only:
            return
        done, rate = leg.progress(self.now)
        more = rate**2 / (2 * leg.acceleration)
        here, rest = leg.point(done), leg.point(done + more)
        self._end(here)
        if (left := 1 - done - more) > 1e-9:
            self._legs.appendleft(
                Leg(rest, leg.end, leg.kind, leg.speed / left, leg.acceleration / left)
            )
        if more > 1e-9:
            self.leg = Leg(here, rest, leg.kind, rate / more, leg.acceleration / more)
            self.leg.braking_only, self.leg.began = True, self.now

    def resume(self):
        self.held = False
        self._begin()

    def drop_queue(self):
        self._legs.clear()
        self.held = False

    def stop_dead(self):
        self.drop_queue()
        if self.leg:
            self._end(self.place)

    def next_event(self):
        if self.leg is None:
            return math.inf
        if self.leg.tripwires:
            return self.leg.time_at(self.leg.tripwires[0][0])
        return self.leg.began + self.leg.seconds

    def handle_event(self):
        if self.leg.tripwires:
            self.leg.tripwires.pop(0)[1]()
        else:
            self._end(self.leg.end)
            self._begin()

    def _begin(self):
        if self.leg is None and self._legs and not self.held:
            self.leg = self._legs.popleft()
            self.leg.began = self.now

    def _end(self, place):
        leg = self.leg
        speeds = tuple(abs(b - a) * leg.speed for a, b in zip(leg.start, leg.end, strict=True))
        if place != leg.start:
            self.motions.append(Motion(leg.start, place, leg.kind, speeds))
        self._rest, self.leg = place, None
