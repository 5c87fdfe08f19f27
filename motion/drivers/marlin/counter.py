"""An axis's position from Marlin's step count."""

_ROUNDING = 0.005
"""The steps per unit (`M92`) and the target (`M114`) are reported to two decimals."""


class StepCounter:
    """Turns one axis's step count into its reading, from one place at which both are known."""

    def __init__(self, per_unit: float, count: float, reading: float) -> None:
        self._per_unit = per_unit
        self._known = self._last = count, reading

    @property
    def is_shifted(self) -> bool:
        """Whether an offset, such as that of `G92`, lies between the count and the reading."""
        count, reading = self._known
        doubt = (1 + abs(reading) * _ROUNDING) / self._per_unit + _ROUNDING
        return abs(reading - count / self._per_unit) > doubt

    def reading(self, count: float, target: float) -> float:
        """The place that the count stands for. A miss that rounding can explain is forgiven."""
        if count != self._last[0]:
            moved = (count - self._known[0]) / self._per_unit
            counted, doubt = self._known[1] + moved, abs(moved) * _ROUNDING / self._per_unit
            if abs(counted - target) > 0.5 / self._per_unit + _ROUNDING:
                counted = min(max(target, counted - doubt), counted + doubt)
            self._last = count, counted
        return self._last[1]
