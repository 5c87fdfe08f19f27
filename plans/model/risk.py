"""Which results can still change the verdict or a worst case, and so deserve the full effort."""

import math
from dataclasses import dataclass, field

from probes.standard.limits import FieldName

_ALWAYS = 0.3
"""Any exposure ratio from this one on matters."""
_WORST_OF_FIELD = 0.1
"""From this one on, a field's worst case matters even if the other field's is higher."""
_NEAR = 10 ** (1.5 / 20)
"""A result that is known to 1 dB matters if it comes this near to one that does."""


@dataclass(frozen=True, eq=False)
class Risk:
    """One task's view of the highest results of the run so far. By default everything matters.

    A level is a field at the separation, in V/m or A/m, divided by its factor of table 4-1.
    """

    limit: float = 0.0
    """The reference level."""
    field_name: FieldName = "H"
    transmitter: str = ""
    probes: int = 1
    """How many probes share the field's frequency range. Their results add."""
    elsewhere: float = 0.0
    """The sum of the ratios of transmitters that were assessed elsewhere."""
    ratios: dict["Risk", float] = field(default_factory=dict)
    """The highest exposure ratio of each task so far. All tasks of a run share it."""

    def note(self, level: float) -> None:
        """Takes note of one of the task's results."""
        if self.limit and math.isfinite(level):
            self.ratios[self] = max(self.ratios.get(self, 0.0), level / self.limit)

    def revise(self, level: float) -> None:
        """Replaces the task's results so far by this one, as a better fit does."""
        self.ratios.pop(self, None)
        self.note(level)

    def matters(self, level: float) -> bool:
        """Whether a result of about this level needs the full accuracy."""
        of_field = self._highest(self.transmitter, self.field_name)
        of_both = max(self._highest(self.transmitter, "E"), self._highest(self.transmitter, "H"))
        least = min(_ALWAYS, of_both, max(of_field, _WORST_OF_FIELD))
        return level * _NEAR * self.probes >= least * self.limit

    @property
    def allowed(self) -> float:
        """The highest level that leaves the total exposure ratio at 1 or below (5.5)."""
        transmitters = {task.transmitter for task in self.ratios} - {"", self.transmitter}
        others = math.fsum(self._highest(name, self.field_name) for name in transmitters)
        left = 1 - self.elsewhere - (others if self.transmitter else 0.0)
        return self.limit * max(left, 0.0) / self.probes

    @property
    def ceiling(self) -> float:
        """The level above which a missed peak could change the verdict.

        Where transmitters add, not all are known yet, so any rise of this task's worst case could.
        """
        if not self.limit:
            return math.inf
        if not self.transmitter:
            return self.allowed
        return min(self.allowed, self.limit * max(self.ratios.get(self, 0.0), _WORST_OF_FIELD))

    @property
    def is_far_over(self) -> bool:
        """Whether a result of this task is so far over the limit that its accuracy is no matter."""
        return self.ratios.get(self, 0.0) > _NEAR

    def _highest(self, transmitter: str, field_name: FieldName) -> float:
        return max(
            (
                ratio
                for task, ratio in self.ratios.items()
                if (task.transmitter, task.field_name) == (transmitter, field_name)
            ),
            default=0.0,
        )
