"""The only maker of routes that the motors will follow."""

import itertools
from dataclasses import InitVar, dataclass, replace

import numpy as np

from geometry.records import Floats
from motion.stage import Position
from plans.routing.clearance import Clearance
from plans.routing.detours import find_detour

_SEAL = object()


@dataclass(frozen=True)
class CheckedRoute:
    """Straight moves in axis space that have passed the travel and clearance checks."""

    waypoints: tuple[Position, ...]
    """The first is where the stage must be standing. One alone means no motion."""
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only a Router makes a CheckedRoute")


@dataclass(frozen=True, eq=False)
class Router:
    """Finds routes and checks them. Nothing else can make a `CheckedRoute`."""

    clearance: Clearance
    by_hand: bool = False
    """A person finds their own way, so only the place of rest is checked."""

    def route(self, start: Floats, end: Floats, start_error_mm: float = 0.0) -> CheckedRoute | None:
        """A way from `start` to `end`, or None if none was found.

        A start that was read back, not planned, may have spent that much of the margin already,
        or lie that far beyond the travel. The route then begins at the end of the travel.
        """
        inside = np.clip(start, *self.clearance.kinematics.travel)
        if np.abs(inside - start).max() <= start_error_mm:
            start = inside
        if start_error_mm and not self.by_hand and not self.clearance.at_rest(start[None])[0]:
            closer = replace(self.clearance, margin_mm=self.clearance.margin_mm - start_error_mm)
            return self.route(start, end) or replace(self, clearance=closer).route(start, end)
        return self.straight(start[None], end[None])[0] or self._detour(start, end)

    def way_in(self, start: Floats) -> CheckedRoute | None:
        """The straight route from where homing ended into the travel, if it is clear."""
        end = np.clip(start, *self.clearance.kinematics.travel)
        return _sealed(np.array([start, end])) if self.clearance.on_way_in(start, end) else None

    def straight(self, starts: Floats, ends: Floats) -> list[CheckedRoute | None]:
        """The single move between each pair of positions (n, axes), where it is clear."""
        clear = self.clearance.in_motion(ends if self.by_hand else starts, ends)
        return [
            _sealed(np.array([start, end])) if passes else None
            for start, end, passes in zip(starts, ends, clear, strict=True)
        ]

    def _detour(self, start: Floats, end: Floats) -> CheckedRoute | None:
        both = np.array([start, end])
        if self.by_hand or not self.clearance.in_motion(both, both).all():
            return None
        waypoints = find_detour(self.clearance, start, end)
        if waypoints is None or not self.clearance.in_motion(waypoints[:-1], waypoints[1:]).all():
            return None
        return _sealed(waypoints)


def _sealed(waypoints: Floats) -> CheckedRoute:
    places = (tuple(place) for place, _ in itertools.groupby(waypoints.tolist()))
    return CheckedRoute(tuple(places), _SEAL)
