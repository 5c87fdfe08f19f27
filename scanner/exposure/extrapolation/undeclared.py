"""Finds the sources that the job does not declare: coils, and for E charges too.

They are added one at a time, as bare loops and points, for as long as the readings call for it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from scanner.exposure.extrapolation.charge import Charge
from scanner.exposure.extrapolation.elements import Parameters
from scanner.exposure.extrapolation.guesses import coil_at, likeliest
from scanner.exposure.extrapolation.inverse_problem import DECISIVE, TRIAL_STEPS, InverseProblem
from scanner.exposure.extrapolation.inversion import Solution, SourceElement, Start
from scanner.exposure.extrapolation.winding import SMALLEST_MM, Winding

MAX_UNDECLARED = 4
_MAX_CHANGES = 7

_BENT = 2.5
"""A declared coil that strays by more standard deviations is standing in for something else."""


def grow(problem: InverseProblem, start: Solution | None) -> Solution:
    """Adds, moves and reshapes sources for as long as each change explains much more."""
    solution = start or problem.best_of([[new] for new in likeliest(problem, [])])
    for _ in range(_MAX_CHANGES):
        if problem.explains(solution):
            break
        changed = problem.best_of(list(_changes(problem, solution)))
        added = len(changed.model.parts) > len(solution.model.parts)
        slight = solution.misfit < 0.02 and changed.misfit > 0.85 * solution.misfit
        if problem.score(changed) < problem.score(solution) + DECISIVE or (added and slight):
            break
        solution = changed
    return _pruned(problem, solution)


def with_one_more(problem: InverseProblem, solution: Solution) -> Solution:
    """The solution with the likeliest further source, which the readings may not rule out."""
    starts = solution.model.starts
    return problem.solved([*starts, likeliest(problem, starts, solution)[0]], 2 * TRIAL_STEPS)


def at_their_smallest(problem: InverseProblem, solution: Solution) -> list[Solution]:
    """The solution with its small undeclared coils shrunk: from afar they look the same."""
    starts, unseen_mm = solution.model.starts, problem.samples.nearest_mm
    for index, (part, shape) in enumerate(starts):
        if isinstance(part, Winding) and not part.declared and shape["width"] < unseen_mm:
            starts[index] = coil_at(problem, part.frame_of(shape), SMALLEST_MM, part.tone), {}
    return [problem.solved(starts)] if starts != solution.model.starts else []


def settled(problem: InverseProblem, part: SourceElement, shape: Parameters) -> Start:
    """An undeclared coil with its priors moved to where it was found; anything else as it is."""
    if not isinstance(part, Winding) or part.declared:
        return part, shape
    size = (shape["width"], shape["height"]) if "height" in shape else shape["width"]
    return coil_at(problem, part.frame_of(shape), size, part.tone), {}


def _changes(problem: InverseProblem, solution: Solution) -> Iterator[list[Start]]:
    starts = _starts(problem, solution)
    found = _undeclared(starts)
    room = len(found) < MAX_UNDECLARED
    if room:
        for new in likeliest(problem, starts, solution) + likeliest(problem, starts):
            yield [*starts, new]
        if found:
            yield from _split(problem, starts, found[-1])
    if len(found) < len(starts):
        narrow = {"band": 0.1, "ferrite": 0.2}
        afresh = [(part, narrow if part.declared else shape) for part, shape in starts]
        yield afresh
        if room:
            yield [*afresh, likeliest(problem, afresh)[0]]
    for index in found:
        others = starts[:index] + starts[index + 1 :]
        yield from ([*others, reshaped] for reshaped in _reshaped(problem, *starts[index]))
        if index != len(others):
            # An early source stood in for all of them, and may be stuck between two.
            yield from ([*others, new] for new in likeliest(problem, others))


def _reshaped(problem: InverseProblem, part: SourceElement, shape: Parameters) -> list[Start]:
    """A round coil as a rectangular one, a point charge as a plate, or the other way about."""
    if isinstance(part, Charge):
        return [(replace(part, is_plate=not part.is_plate), {name: shape[name] for name in "xy"})]
    mean = float(np.mean(part.antenna.extents_mm))
    if not part.antenna.is_round:
        return [(coil_at(problem, part.frame, 1.1 * mean, part.tone), {})]
    sizes = (1.05 * mean, 0.75 * mean), (0.75 * mean, 1.05 * mean)
    return [(coil_at(problem, part.frame, size, part.tone), {}) for size in sizes]


def _split(problem: InverseProblem, starts: Sequence[Start], index: int) -> Iterator[list[Start]]:
    """One source as two, side by side: neither of an opposed pair can be found alone."""
    part, shape = starts[index]
    apart_mm = part.depth_mm
    if isinstance(part, Winding):
        apart_mm = part.antenna.largest_mm / 4
        part = coil_at(problem, part.frame, 0.7 * min(part.antenna.extents_mm), part.tone)
    for axis in "xy":
        pair = [(part, {**shape, axis: shape.get(axis, 0) + apart_mm * k}) for k in (1, -1)]
        yield [*starts[:index], *starts[index + 1 :], *pair]


def _pruned(problem: InverseProblem, solution: Solution) -> Solution:
    """Without the sources that later ones have made needless."""
    while len(starts := _starts(problem, solution)) > 1 and (found := _undeclared(starts)):
        fewer = problem.best_of([starts[:index] + starts[index + 1 :] for index in found])
        if problem.score(fewer) < problem.score(solution) - DECISIVE:
            break
        solution = fewer
    return solution


def _starts(problem: InverseProblem, solution: Solution) -> list[Start]:
    return [
        (part, {}) if part.declared and _is_bent(part, shape) else settled(problem, part, shape)
        for part, shape in solution.model.starts
    ]


def _is_bent(part: SourceElement, shape: Parameters) -> bool:
    return any(
        abs(shape[name] - prior.mean) > _BENT * prior.sigma for name, prior in part.priors.items()
    )


def _undeclared(starts: Sequence[Start]) -> list[int]:
    return [index for index, (part, _) in enumerate(starts) if not part.declared]
