"""5.4.1: survey a domain, refine, take final readings, and report what was not reached."""

from collections.abc import Generator, Iterator, Mapping, Sequence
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
from plans.search.peak_search import find_maxima, raster_loss_db, refinement_range
from plans.search.protocol import SearchSettings
from plans.search.refine import MAX_PEAKS
from plans.search.unreached import rising_into, screened
from probes.findings import Finding, incomplete, warning

MIN_SHARE_REACHED = 0.9

_ON_DOMAIN_MM = 0.05
_REMEDY = (
    "Move what is in the way, use a head that tilts or a stage with more travel, take it by hand "
    '(by_hand = "beyond-reach"), or exclude the region with a rationale.'
)
_RISES = (
    "the field rises toward a place that the probe did not reach, and could exceed the side's "
    "maximum there."
)
_STEADY = "Put right any reading that failed and see that the EUT's output is steady"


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
    shares = domain.shares_reached(access)
    coarse = settings.search == "raster" or context.by_hand
    found, values = peaks[best], _values(finals)[best]
    unreached = domain.candidates[access == Access.UNREACHED]
    otherwise = ", or remove pitch_mm" if settings.pitch_mm and settings.search != "raster" else ""
    gave_up = f"the search gave up. {outcome.stopped} {_STEADY}{otherwise}."
    findings = [
        *pitch_findings(domain, settings),
        *share_findings(shares),
        *_edge_findings(domain, access, found, outcome.pitch_mm if coarse else 0.0),
        *_antenna_findings(context, domain.candidates[access == Access.REACHED], unreached),
        *(
            incomplete("5.3.6.3", f"{_RISES} {_REMEDY}", "peak-may-be-unreached", side=side)
            for side in rising_into(unreached, seen, _values(answers), found, values)
        ),
        *(
            incomplete("5.4.1", gave_up, "search-unsettled", side=side)
            for side in outcome.unsettled
        ),
    ]
    record = SearchRecord(
        method=settings.search,
        pitch_mm=outcome.pitch_mm,
        readings=len(seen),
        stopped=outcome.stopped,
        share_reached=shares,
    )
    conclusion = Conclusion(findings=tuple(findings), searches=(record,))
    return Maxima(found, values, conclusion)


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


def share_findings(shares: Mapping[str, float]) -> list[Finding]:
    """5.3.6.3: the probe must be able to scan the evaluation surface without obstruction."""
    findings = []
    for side, share in shares.items():
        reached = f"the probe reaches {np.floor(share * 1000) / 10:g}% of it."
        if share < MIN_SHARE_REACHED:
            message = f"{reached} At least 90% is needed. {_REMEDY}"
            findings.append(incomplete("5.3.6.3", message, "partly-reached", side=side))
        elif share < 1:
            findings.append(
                warning(
                    "5.3.6.3", f"{reached} The pictures mark the rest.", "partly-reached", side=side
                )
            )
    return findings


def pitch_findings(domain: SampledDomain, settings: SearchSettings) -> list[Finding]:
    """5.4.1: a raster can step over a peak. This is known before anything moves."""
    scales_mm = domain.candidates.scale_mm[domain.candidates.reached]
    if settings.search != "raster" or settings.pitch_mm is None or not len(scales_mm):
        return []
    pitch_mm, scale_mm = settings.pitch_mm, float(scales_mm.min())
    if pitch_mm <= scale_mm / 4:
        return []
    loss_db, fine_mm = raster_loss_db(pitch_mm, scale_mm), np.floor(2.5 * scale_mm) / 10
    message = (
        f"from {scale_mm:.4g} mm away, a {pitch_mm:g} mm raster can read a small coil "
        f'{loss_db:.1f} dB low. Use pitch_mm = {fine_mm:g} or less, or search = "adaptive".'
    )
    return [(incomplete if pitch_mm > scale_mm else warning)("5.4.1", message, "raster-too-coarse")]


def _antenna_findings(
    context: ScanContext, reached: CandidatePoints, unreached: CandidatePoints
) -> Iterator[Finding]:
    """However little is unreached, it may not be the part that lies over a declared antenna."""
    for antenna in context.eut.antennas if len(reached) and len(unreached) else ():
        antenna_mm = np.vstack([antenna.centre_mm, antenna.outline()])
        if screened(context.enclosure.frame.to_parent(antenna_mm), reached, unreached):
            message = f'the probe cannot get over the antenna "{antenna.name}". {_REMEDY}'
            yield incomplete("5.3.6.3", message, "peak-may-be-unreached")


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


def _edge_findings(
    domain: SampledDomain, access: Ints, maxima: CandidatePoints, pitch_mm: float
) -> list[Finding]:
    """A maximum at the edge of what was scanned may be higher beyond it."""
    candidates, findings = domain.candidates, []
    ends_mm = domain.lattice.points_mm[domain.lattice.edges]
    edges_mm = np.linalg.norm(ends_mm[:, 0] - ends_mm[:, 1], axis=1)
    # On a vast domain the points along a border lie further apart than a quarter of the scale.
    near_mm = max(pitch_mm, 0.75 * float(np.median(edges_mm)) if len(edges_mm) else 0.0)
    for point, side, scale in zip(maxima.points_mm, maxima.sides, maxima.scale_mm, strict=True):
        apart = np.linalg.norm(candidates.points_mm - point, axis=1)
        beside = access[(candidates.sides == side) & (apart <= max(scale / 4, near_mm))]
        if Access.UNREACHED in beside:
            message = f"the maximum borders on what the probe did not reach. {_REMEDY}"
            findings.append(incomplete("5.3.6.3", message, "peak-may-be-unreached", side=str(side)))
        elif Access.SUPPORT in beside:
            message = (
                "the maximum lies as near to the floor or the support as the probe can "
                "go, and may be higher beyond. Raise the EUT on a non-metallic stand to scan there."
            )
            findings.append(warning("5.3.6.3", message, "blocked-by-support", side=str(side)))
    return findings
