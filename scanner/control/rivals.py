"""The places that a search passes over if the EUT's power dips while they are surveyed."""

import math

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats
from plans.checks import nearest_to_each_source
from plans.routing.context import ScanContext
from scanner.journal.setup_log import LoggedReading, SetupLog
from scanner.results.steadiness import least_mm

_MAX_TOPS = 2
_AROUND_A_TOP = 4
"""A reading that is higher than so many of its nearest neighbours is the top of a hill."""
_LEAST_ON_ITS_SIDE, _LEAST_ELSEWHERE = 0.1, 0.25
"""As a share of the worst case. Lower hills are many, and the way to another side is long."""


def rivals_of(worst: LoggedReading, log: SetupLog, context: ScanContext) -> list[LoggedReading]:
    """The survey's readings over the other declared antennas, and the highest other hills."""
    read = [one for one in log.kept("") if one.task.probe == worst.task.probe and one.level]
    surveyed = [one for one in read if one.request.target.role == "survey"]
    rivals = _tops([one for one in read if one.request.target.role in ("survey", "refine")], worst)
    if surveyed and len(context.eut.antennas) > 1:
        rivals += [surveyed[row] for row in nearest_to_each_source(context, _points_mm(surveyed))]
    return [one for one in dict.fromkeys(rivals) if _is_apart(one, worst)]


def _tops(read: list[LoggedReading], worst: LoggedReading) -> list[LoggedReading]:
    ranked = [worst, *sorted(read, key=_level, reverse=True)]
    points_mm = _points_mm(ranked)
    _, nearest = KDTree(points_mm).query(points_mm, [*range(1, _AROUND_A_TOP + 2)])
    tops = (ranked[row] for row in np.flatnonzero(nearest.min(axis=1) == np.arange(len(ranked))))
    return [one for one in tops if _is_apart(one, worst) and _is_high(one, worst)][:_MAX_TOPS]


def _is_high(logged: LoggedReading, worst: LoggedReading) -> bool:
    is_beside = logged.request.target.side == worst.request.target.side
    return _level(logged) >= _level(worst) * (_LEAST_ON_ITS_SIDE if is_beside else _LEAST_ELSEWHERE)


def _is_apart(logged: LoggedReading, worst: LoggedReading) -> bool:
    places_mm = logged.request.target.position_mm, worst.request.target.position_mm
    return math.dist(*places_mm) > least_mm(worst.task)


def _points_mm(readings: list[LoggedReading]) -> Floats:
    return np.array([logged.request.target.position_mm for logged in readings])


def _level(logged: LoggedReading) -> float:
    return logged.level or 0.0
