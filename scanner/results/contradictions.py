"""Pairs of readings that one steady field is unlikely to have given."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from plans.model.batch import RETURNS
from plans.model.target import SEARCH_ROLES
from probes.standard.limits import SENSITIVITY
from scanner.exposure.references import Tolerance
from scanner.journal.setup_log import LoggedReading
from scanner.results.steadiness import Steadiness, least_mm

_FALL = 4
"""Away from a reading, a field falls no faster than with this power of the distance from the
enclosure, as that of two opposed coils does. Only a null is steeper."""
_NEIGHBOURS = 6
_CLOSE = 0.25
"""In `D_p`: the least distance that is assumed of a close pass."""


@dataclass(frozen=True)
class Contradiction:
    """One reading is too high, or the other too low."""

    high: LoggedReading
    low: LoggedReading


def between_neighbours(steadiness: Steadiness) -> list[Contradiction]:
    """Each reading that is far under what a neighbour implies, the largest gap first."""
    gaps = []
    read = (logged for logged in steadiness.log.kept("") if logged.level is not None)
    for of_task in _by_task(read):
        gaps += _gaps(of_task, steadiness.tolerance(of_task[0].task))
    return [pair for _, pair in sorted(gaps, key=lambda gap: -gap[0])]


def under_the_search(steadiness: Steadiness) -> Iterator[Contradiction]:
    """Each side's highest final reading, if another reading there was notably higher."""
    read = (logged for logged in steadiness.log.kept("", *RETURNS) if logged.level is not None)
    for of_task in _by_task(read):
        zones = defaultdict(list)
        for logged in of_task:
            target = logged.request.target
            if target.role in (*SEARCH_ROLES, "final", "reference"):
                zones[target.side, target.relaxation].append(logged)
        for zone in zones.values():
            high = max(zone, key=_level)
            finals = (logged for logged in zone if logged.request.target.role == "final")
            low = max(finals, key=_level, default=high)
            if steadiness.tolerance(low.task).is_below(_level(low), _level(high)):
                yield Contradiction(high, low)


def _gaps(read: Sequence[LoggedReading], tolerance: Tolerance) -> list[tuple[float, Contradiction]]:
    if len(read) < 2:
        return []
    task, targets = read[0].task, [logged.request.target for logged in read]
    levels = np.array([_level(logged) for logged in read])
    points_mm = np.array([target.position_mm for target in targets])
    close = np.array([target.role == "close" for target in targets])
    d_mm = np.where(close, _CLOSE * task.d_p_mm, least_mm(task))
    apart_mm, rows = KDTree(points_mm).query(points_mm, min(_NEIGHBOURS + 1, len(read)))
    strong = np.where(levels >= SENSITIVITY / 2, levels, 0.0)
    implied = strong[rows] * (d_mm[rows] / (d_mm[rows] + apart_mm)) ** _FALL
    least, by = implied.max(axis=1), rows[np.arange(len(read)), implied.argmax(axis=1)]
    return [
        (float(least[row] - levels[row]), Contradiction(read[by[row]], read[row]))
        for row in np.flatnonzero(levels < least).tolist()
        if tolerance.is_far_below(levels[row], least[row])
    ]


def _by_task(readings: Iterable[LoggedReading]) -> Iterable[list[LoggedReading]]:
    found: dict[Hashable, list[LoggedReading]] = defaultdict(list)
    for logged in readings:
        found[logged.task.location, logged.task.probe].append(logged)
    return found.values()


def _level(logged: LoggedReading) -> float:
    return logged.level or 0.0
