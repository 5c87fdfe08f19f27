"""5.5: the total exposure ratio."""

import math
from collections.abc import Iterable, Sequence

from probes.standard.limits import FieldName
from scanner.exposure.results import Result, Total


def total_exposure(results: Sequence[Result], elsewhere: float) -> Total:
    """The terms of the total exposure ratio."""
    return Total(
        e_sum=_sum_of_ratios(results, "E"), h_sum=_sum_of_ratios(results, "H"), elsewhere=elsewhere
    )


def least_ter(results: Sequence[Result], elsewhere: float) -> float:
    """The total exposure ratio with each fit at its lower end. Only this shows an excess."""
    least = [result.model_copy(update={"ratio": result.least_ratio}) for result in results]
    return total_exposure(least, elsewhere).ter


def sum_over_transmitters(ratios: Iterable[tuple[str, float]]) -> float:
    """Transmitters measured apart add, each at its worst. Other configurations are alternatives."""
    worst: dict[str, float] = {}
    for transmitter, ratio in ratios:
        worst[transmitter] = max(ratio, worst.get(transmitter, 0.0))
    together = worst.pop("", 0.0)
    return max(together, math.fsum(worst.values()))


def _sum_of_ratios(results: Sequence[Result], field: FieldName) -> float:
    return sum_over_transmitters(
        (one.transmitter, one.ratio) for one in results if one.field == field
    )
