"""How many readings may follow a task's first batch."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RefinementBudget:
    """The least and the most readings that may follow a task's first batch."""

    short_readings: tuple[int, int] = (0, 0)
    full_readings: tuple[int, int] = (0, 0)
    max_batches: int = 0
    sure_batches: int = 0
    """Those that follow whatever is read. They count only where the operator turns the probe."""
    usual: tuple[int, int] = (0, 0)
    """How many short and how many full readings follow as a rule."""

    def plus(self, least: int, most: int, batches: int = 1) -> "RefinementBudget":
        """The same budget with that many more full readings."""
        return self + RefinementBudget((0, 0), (least, most), batches, usual=(0, most))

    def __add__(self, more: "RefinementBudget") -> "RefinementBudget":
        short, full = self.short_readings, self.full_readings
        return RefinementBudget(
            (short[0] + more.short_readings[0], short[1] + more.short_readings[1]),
            (full[0] + more.full_readings[0], full[1] + more.full_readings[1]),
            self.max_batches + more.max_batches,
            self.sure_batches + more.sure_batches,
            (self.usual[0] + more.usual[0], self.usual[1] + more.usual[1]),
        )
