"""Which named sources explain the readings: declared coils and, for E, electrodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from geometry.records import Floats
from plans.search.cover import thin
from scanner.exposure.extrapolation.electrodes import electrode, plate
from scanner.exposure.extrapolation.kernels import of_charges
from scanner.exposure.extrapolation.measured import Measured
from scanner.exposure.extrapolation.source_fit import SourceSolution, Term
from scanner.exposure.extrapolation.sources import SourceModel
from scanner.exposure.extrapolation.surface import EvaluationSurface

_MOST_ELECTRODES = 4
_TRIED = 3
"""How many of the most promising sources get a descent of their own."""
_WORTH = 30.0
"""The fall in cost that a further source must bring."""
_STARTS, _ALTERNATIONS = 12, 60
_RUNNING = 0.15
"""A coil with less than this share of the strongest one's field is at first taken to be off."""
_SITES = 300
_FAINTS = (1.0, 0.3, 0.1)
"""In turn, the share of the strongest reading under which readings count for little."""
_AMPLITUDES = np.outer(
    [0.02, 0.06, 0.18, 0.5, 1], np.exp(2j * np.pi * (np.arange(6) + 0.03) / 6)
).ravel()


def explain(
    measured: Measured, declared: Sequence[SourceModel], surface: EvaluationSurface, noise: float
) -> SourceSolution:
    """Adds the source that helps most, while one does. The solution may have none."""
    best = SourceSolution.empty(measured, surface, noise)
    sites_mm = _sites(measured, surface) if measured.field == "E" else np.empty((0, 3))
    unused = list(declared)
    while unused or len(sites_mm):
        tried = [_with(*step) for step in _steps(best, unused, sites_mm)]
        plausible = [solution for solution in tried if solution.is_plausible]
        # An implausible first source still gives the equivalent sources their first phases.
        choices = plausible or ([] if best.terms else tried)
        better = min(choices, key=lambda solution: solution.cost, default=best)
        if better.cost > best.cost - _WORTH:
            break
        best = better.with_aperture().descended()
        used = [term.model for term in best.terms]
        unused = [model for model in declared if model not in used]
        if sum(model.antenna is None for model in used) == _MOST_ELECTRODES:
            break
    return best


def _steps(
    solution: SourceSolution, unused: Sequence[SourceModel], sites_mm: Floats
) -> Iterator[tuple[SourceSolution, Term]]:
    """Each way to go on: a solution, and the source to add to it."""
    yield from ((solution, term) for term in _promising(solution, unused, sites_mm))
    if solution.measured.field == "H" and not solution.terms:
        *others, last = _together(solution, unused)
        if others:
            yield replace(solution, terms=tuple(others)), last
    if solution.misfit > 0.8 * solution.least_noise:
        points = (n for n, term in enumerate(solution.terms) if len(term.points_mm) == 1)
        yield from (_spread(solution, index) for index in points)


def _together(solution: SourceSolution, coils: Sequence[SourceModel]) -> tuple[Term, ...]:
    """The coils that run at once, at the amplitudes that suit them as they are drawn.

    One at a time would not find two that oppose each other. This alternates between the amplitudes
    and the readings' phases, from several starts.
    """
    measured = replace(solution.measured, faint=_FAINTS[1])
    fields = [coil.field(coil.first_guess, measured.positions_mm).real for coil in coils]
    patterns = measured.along_axes(np.dstack(fields)) / measured.scales[:, None, None]
    levels = (measured.levels / measured.scales[:, None])[..., None]
    units = np.linalg.norm(levels) / np.linalg.norm(patterns, axis=(0, 1))
    design = (patterns * units).reshape(-1, len(coils))
    inverse, shape = np.linalg.pinv(design), (*levels.shape[:2], -1, _STARTS)
    amplitudes = np.random.default_rng(0).standard_normal((len(coils), _STARTS, 2)) @ [1, 1j]
    for _ in range(_ALTERNATIONS):
        sensed = (design @ amplitudes).reshape(shape)
        sizes = np.linalg.norm(sensed, axis=2) + 1e-12
        amplitudes = inverse @ (sensed * (levels / sizes)[:, :, None]).reshape(-1, _STARTS)
    best = amplitudes[:, ((sizes - levels) ** 2).sum(axis=(0, 1)).argmin()]
    running = np.flatnonzero(np.abs(best) > _RUNNING * np.abs(best).max())
    return tuple(Term.of(coils[int(n)], units[n], complex(best[n])) for n in running)


def _spread(solution: SourceSolution, index: int) -> tuple[SourceSolution, Term]:
    """The solution without a point charge, and a plate to take its place."""
    point, rest = solution.terms[index], solution.terms[:index] + solution.terms[index + 1 :]
    model = plate(point.points_mm[0], solution.surface)
    size = abs(point.amplitude)
    return replace(solution, terms=rest), Term.of(model, size, point.amplitude / size)


def _with(solution: SourceSolution, term: Term) -> SourceSolution:
    """Strong readings come first. The field's sign at faint ones then follows from them."""
    measured, rough = solution.measured, replace(solution, terms=(*solution.terms, term))
    if term.model.antenna is None:
        rough = replace(rough, measured=measured.total_only).descended(8)
    for faint in _FAINTS if term.model.antenna else ():
        rough = replace(rough, measured=replace(measured, faint=faint)).descended(4).with_aperture()
    return replace(rough, measured=measured).descended(6)


def _promising(
    solution: SourceSolution, unused: Sequence[SourceModel], sites_mm: Floats
) -> list[Term]:
    """The sources that lower the cost most when they are added as they stand."""
    measured = solution.measured
    fields = [model.field(model.first_guess, measured.positions_mm).real for model in unused]
    patterns = measured.along_axes(
        np.dstack([*fields, of_charges(measured.positions_mm, sites_mm)])
    )
    shares = np.linalg.norm(patterns, axis=1) / measured.scales[:, None]
    units = shares.sum(axis=0) / np.maximum((shares**2).sum(axis=0), 1e-300)
    amplitudes = _AMPLITUDES if solution.terms else np.ones(1)
    changes = solution.costs_with(patterns * units, amplitudes)
    ranked = np.argsort(changes.min(axis=1), kind="stable")
    if solution.terms and solution.misfit < 1.5 * solution.least_noise:
        ranked = ranked[changes.min(axis=1)[ranked] < -_WORTH / 2]
    at_sites = ranked[ranked >= len(unused)] - len(unused)
    at_sites = at_sites[thin(sites_mm[at_sites], np.full(len(at_sites), 15.0))][: _TRIED - 1]
    terms = []
    for row in (*ranked[ranked < len(unused)][:_TRIED], *(at_sites + len(unused))):
        amplitude = complex(amplitudes[changes[row].argmin()])
        if row < len(unused):
            terms.append(Term.of(unused[row], units[row], amplitude))
        else:
            terms.append(Term.of(electrode(sites_mm[row - len(unused)]), units[row], amplitude))
    return terms


def _sites(measured: Measured, surface: EvaluationSurface) -> Floats:
    """Places (m, 3) inside the enclosure at which an electrode may begin."""
    layers = [surface.skin_mm - depth_mm * surface.normals for depth_mm in (4.0, 10.0)]
    inside = np.vstack([layer[surface.depth_mm(layer) > 2] for layer in layers])
    pitch_mm = 6.0
    while len(inside) > _SITES:
        inside, pitch_mm = inside[thin(inside, np.full(len(inside), pitch_mm))], 1.3 * pitch_mm
    return inside
