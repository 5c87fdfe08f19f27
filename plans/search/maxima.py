"""5.4.1: survey a domain, refine, take final readings, and record how the search went."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, takewhile

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask, vector
from plans.domains.candidates import CandidatePoints, targets_at
from plans.domains.sampled import SampledDomain
from plans.model.budget import RefinementBudget
from plans.model.target import SEARCH_ROLES, Observation, Target
from plans.model.task_info import Conclusion, SearchRecord
from plans.routing.context import Access, ScanContext
from plans.search.peak_search import find_maxima, refinement_range
from plans.search.protocol import SearchSettings
from plans.search.refine import MAX_PEAKS

_ON_DOMAIN_MM = 0.05


@dataclass(frozen=True, eq=False)
class Maxima:
    """The maximum of each region, with its final reading."""

    candidates: CandidatePoints
    """The maximum of each region that gave a valid final reading."""
    values: Floats
    """Their final readings."""
    conclusion: Conclusion


def search_maxima(
    domain: SampledDomain,
    context: ScanContext,
    settings: SearchSettings,
    earlier: Sequence[Target] = (),
) -> Generator[list[Target], list[Observation], Maxima]:
    """Searches `domain`, and ends with a final reading at the maximum of each of its regions.

    `earlier` holds the targets that another plan has read. They count toward the survey, and a
    region that needs no further reading keeps its earlier final readings.
    """
    read_targets, read = _in_domain(domain, [t for t in earlier if t.role in SEARCH_ROLES])
    asked, answers = [domain.candidates[:0]], list[Observation]()
    hints = context.windings_mm() if context.eut.antennas else None
    search = find_maxima(domain, settings, by_hand=context.by_hand, hints_mm=hints, read=read)
    as_read = {target.position_mm: target for target in read_targets}
    try:
        request = next(search)
        while True:
            targets = targets_at(request.candidates, request.role)
            answers += yield [as_read.get(target.position_mm, target) for target in targets]
            asked.append(request.candidates)
            request = search.send(_values(answers[len(answers) - len(targets) :]))
    except StopIteration as end:
        outcome = end.value

    seen = CandidatePoints.join(asked)
    newly_read = seen[[n for n, point in enumerate(seen.points_mm) if vector(point) not in as_read]]
    # A final reading counts only if the search that it ended is all that was read.
    since = takewhile(lambda target: target not in read_targets[-1:], reversed(earlier))
    _, kept = _in_domain(domain, [target for target in since if target.role == "final"])
    kept = kept[~kept.in_regions_of(newly_read)]
    peaks = CandidatePoints.join([kept, outcome.peaks[~outcome.peaks.in_regions_of(kept)]])
    finals = yield targets_at(peaks, "final")
    best = _best_of_each_region(peaks, _values(finals))

    tried = np.vstack([seen.points_mm, peaks.points_mm])
    access = access_found(
        domain, tried, np.array([observation.reached for observation in answers + finals])
    )
    record = SearchRecord(
        method=settings.search,
        pitch_mm=outcome.pitch_mm,
        readings=len(seen),
        stopped=outcome.stopped,
        share_reached=domain.shares_reached(access),
        unsettled=outcome.unsettled,
    )
    return Maxima(peaks[best], _values(finals)[best], Conclusion(searches=(record,)))


def search_budget(
    domain: SampledDomain, context: ScanContext, settings: SearchSettings
) -> RefinementBudget:
    """What `search_maxima` may ask for after its survey."""
    least, most, batches = refinement_range(domain, settings, by_hand=context.by_hand)
    reached = domain.candidates[domain.candidates.reached]
    regions = len(set(zip(reached.sides, reached.relaxation, strict=True)))
    return RefinementBudget((least, most), (regions, MAX_PEAKS * regions), batches + 1)


def access_found(domain: SampledDomain, tried_mm: Floats, reached: Mask) -> Ints:
    """Each point's access. One nearest to a target without a route counts as unreached."""
    access = domain.candidates.access.copy()
    if not reached.all():
        _, nearest = KDTree(tried_mm).query(domain.candidates.points_mm)
        access[domain.candidates.reached & ~reached[nearest]] = Access.UNREACHED
    return access


def _in_domain(
    domain: SampledDomain, targets: Sequence[Target]
) -> tuple[list[Target], CandidatePoints]:
    """The targets that lie in the reachable domain, and the same as candidate points."""
    if not targets:
        return [], domain.candidates[:0]
    points_mm = np.array([target.position_mm for target in targets])
    found = domain.locate(points_mm)
    inside = found.reached & (np.linalg.norm(found.points_mm - points_mm, axis=1) < _ON_DOMAIN_MM)
    inside &= found.sides == [target.side for target in targets]
    inside &= found.relaxation == [target.relaxation for target in targets]
    return list(compress(targets, inside)), replace(found, points_mm=points_mm)[inside]


def _values(observations: list[Observation]) -> Floats:
    return np.array([observation.value for observation in observations], dtype=float)


def _best_of_each_region(peaks: CandidatePoints, values: Floats) -> list[int]:
    best: dict[tuple[str, float], int] = {}
    for row in np.argsort(-values, kind="stable"):
        if np.isfinite(values[row]):
            best.setdefault((peaks.sides[row], peaks.relaxation[row]), int(row))
    return sorted(best.values())
