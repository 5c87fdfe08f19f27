"""How long a straight move in axis space takes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from geometry.records import Floats
from motion.spec import Axis


def _limits(axes: Sequence[Axis], change: ArrayLike) -> tuple[Floats, Floats]:
    """1/speed and 1/acceleration of the move's fraction done, as set by the slowest axis."""
    distance = np.abs(np.asarray(change, dtype=float))
    per_speed = (distance / [axis.speed for axis in axes]).max(axis=-1)
    per_acceleration = (distance / [axis.acceleration for axis in axes]).max(axis=-1)
    return per_speed, per_acceleration


def cruise_time_s(axes: Sequence[Axis], change: ArrayLike) -> Floats:
    """The time of moves (..., axes) at full speed throughout. It gives the feed rate."""
    return _limits(axes, change)[0]


def move_time_s(axes: Sequence[Axis], change: ArrayLike) -> Floats:
    """The time of moves (..., axes) from rest to rest, with all axes keeping pace."""
    cruise, ramp = _limits(axes, change)
    reaches_speed = cruise**2 > ramp
    trapezoid = cruise + ramp / np.where(reaches_speed, cruise, 1.0)
    return np.asarray(np.where(reaches_speed, trapezoid, 2 * np.sqrt(ramp)))


def elapsed_s(axes: Sequence[Axis], change: ArrayLike, fractions: Floats) -> Floats:
    """When one move has covered each of `fractions` of its way."""
    cruise, ramp = (float(limit) for limit in _limits(axes, change))
    if cruise == 0:
        return np.zeros_like(fractions)
    ramp_fraction = min(0.5, ramp / (2 * cruise**2))
    from_end = np.minimum(fractions, 1 - fractions)
    ramping = np.minimum(from_end, ramp_fraction)
    seconds = np.sqrt(2 * ramp * ramping) + (from_end - ramping) * cruise
    return np.asarray(np.where(fractions <= 0.5, seconds, move_time_s(axes, change) - seconds))
