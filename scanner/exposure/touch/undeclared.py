"""Finds the sources that the job does not declare: coils, and for E charges too.

They are added one at a time, as bare loops and points, for as long as the readings call for it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from scanner.exposure.touch.charge import Charge
from scanner.exposure.touch.guesses import coil_at, likeliest
from scanner.exposure.touch.inquiry import DECISIVE, TRIAL_STEPS, Inquiry
from scanner.exposure.touch.inversion import Part, Solution, Start
from scanner.exposure.touch.parts import Shape
from scanner.exposure.touch.winding import SMALLEST_MM, Winding

MOST_UNDECLARED = 4
_MOST_CHANGES = 7

_BENT = 2.5
"""A declared coil that strays by more standard deviations is standing in for something else."""


def grow(inquiry: Inquiry, start: Solution | None) -> Solution:
    """Adds, moves and reshapes sources for as long as each change explains much more."""
    solution = start or inquiry.best_of([[new] for new in likeliest(inquiry, [])])
    for _ in range(_MOST_CHANGES):
        if inquiry.explains(solution):
            break
        changed = inquiry.best_of(list(_changes(inquiry, solution)))
        added = len(changed.model.parts) > len(solution.model.parts)
        slight = solution.misfit < 0.02 and changed.misfit > 0.85 * solution.misfit
        if inquiry.score(changed) < inquiry.score(solution) + DECISIVE or (added and slight):
            break
        solution = changed
    return _pruned(inquiry, solution)


def with_one_more(inquiry: Inquiry, solution: Solution) -> Solution:
    """With the likeliest further source, which the readings may be unable to rule out."""
    starts = solution.model.starts
    return inquiry.solved([*starts, likeliest(inquiry, starts, solution)[0]], 2 * TRIAL_STEPS)


def at_their_smallest(inquiry: Inquiry, solution: Solution) -> list[Solution]:
    """With the small undeclared coils as small as can be: from afar, they would look the same."""
    starts, unseen_mm = solution.model.starts, inquiry.samples.nearest_mm
    for index, (part, shape) in enumerate(starts):
        if isinstance(part, Winding) and not part.declared and shape["width"] < unseen_mm:
            starts[index] = coil_at(inquiry, part.frame_of(shape), SMALLEST_MM, part.tone), {}
    return [inquiry.solved(starts)] if starts != solution.model.starts else []


def settled(inquiry: Inquiry, part: Part, shape: Shape) -> Start:
    """An undeclared coil with its priors moved to where it was found; anything else as it is."""
    if not isinstance(part, Winding) or part.declared:
        return part, shape
    size = (shape["width"], shape["height"]) if "height" in shape else shape["width"]
    return coil_at(inquiry, part.frame_of(shape), size, part.tone), {}


def _changes(inquiry: Inquiry, solution: Solution) -> Iterator[list[Start]]:
    starts = _starts(inquiry, solution)
    found = _undeclared(starts)
    room = len(found) < MOST_UNDECLARED
    if room:
        for new in likeliest(inquiry, starts, solution) + likeliest(inquiry, starts):
            yield [*starts, new]
        if found:
            yield from _split(inquiry, starts, found[-1])
    if len(found) < len(starts):
        narrow = {"band": 0.1, "ferrite": 0.2}
        afresh = [(part, narrow if part.declared else shape) for part, shape in starts]
        yield afresh
        if room:
            yield [*afresh, likeliest(inquiry, afresh)[0]]
    for index in found:
        others = starts[:index] + starts[index + 1 :]
        yield from ([*others, each] for each in _reshaped(inquiry, *starts[index]))
        if index != len(others):
            # An early source stood in for all of them, and may be stuck between two.
            yield from ([*others, new] for new in likeliest(inquiry, others))


def _reshaped(inquiry: Inquiry, part: Part, shape: Shape) -> list[Start]:
    """A round coil as a rectangular one, a point charge as a plate, or the other way about."""
    if isinstance(part, Charge):
        return [(replace(part, is_plate=not part.is_plate), {name: shape[name] for name in "xy"})]
    mean = float(np.mean(part.antenna.extents_mm))
    if not part.antenna.is_round:
        return [(coil_at(inquiry, part.frame, 1.1 * mean, part.tone), {})]
    sizes = (1.05 * mean, 0.75 * mean), (0.75 * mean, 1.05 * mean)
    return [(coil_at(inquiry, part.frame, size, part.tone), {}) for size in sizes]


def _split(inquiry: Inquiry, starts: Sequence[Start], index: int) -> Iterator[list[Start]]:
    """One source as two, side by side: neither of an opposed pair can be found alone."""
    part, shape = starts[index]
    apart_mm = part.depth_mm
    if isinstance(part, Winding):
        apart_mm = part.antenna.largest_mm / 4
        part = coil_at(inquiry, part.frame, 0.7 * min(part.antenna.extents_mm), part.tone)
    for axis in "xy":
        pair = [(part, {**shape, axis: shape.get(axis, 0) + apart_mm * k}) for k in (1, -1)]
        yield [*starts[:index], *starts[index + 1 :], *pair]


def _pruned(inquiry: Inquiry, solution: Solution) -> Solution:
    """Without the sources that later ones have made needless."""
    while len(starts := _starts(inquiry, solution)) > 1 and (found := _undeclared(starts)):
        fewer = inquiry.best_of([starts[:index] + starts[index + 1 :] for index in found])
        if inquiry.score(fewer) < inquiry.score(solution) - DECISIVE:
            break
        solution = fewer
    return solution


def _starts(inquiry: Inquiry, solution: Solution) -> list[Start]:
    return [
        (part, {}) if part.declared and _is_bent(part, shape) else settled(inquiry, part, shape)
        for part, shape in solution.model.starts
    ]


def _is_bent(part: Part, shape: Shape) -> bool:
    return any(abs(shape[name] - it.mean) > _BENT * it.sigma for name, it in part.priors.items())


def _undeclared(starts: Sequence[Start]) -> list[int]:
    return [index for index, (part, _) in enumerate(starts) if not part.declared]
