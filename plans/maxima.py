"""5.4.1: survey a space, refine, take final readings, and own up to what was not reached."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.bench import Bench
from plans.sampled import SampledSpace
from plans.search import MOST_PEAKS, find_maxima, refinement_range
from plans.search.dialogue import SearchSettings
from plans.space import Access, Sites
from plans.task import Conclusion, Later, Observation, SearchRecord, Target, targets_at
from probes.findings import Finding, incomplete, warning

LEAST_SHARE_REACHED = 0.9

_REMEDY = (
    "Move what is in the way, use a head that tilts or a stage with more travel, take it by hand "
    '(by_hand = "beyond-reach"), or exclude the region with a rationale.'
)
_GAVE_UP = (
    "the search gave up. Put right any reading that failed and see that the EUT's output is "
    'steady, then scan again, or set search = "raster".'
)


@dataclass(frozen=True, eq=False)
class Maxima:
    sites: Sites
    """The maximum of each region that gave a valid final reading."""
    values: Floats
    """Their final readings."""
    seen: Sites
    """Every site that the search read, finals aside."""
    seen_values: Floats
    conclusion: Conclusion


def seek_maxima(
    space: SampledSpace, bench: Bench, settings: SearchSettings
) -> Generator[list[Target], list[Observation], Maxima]:
    """Searches `space`, and ends with a final reading at the maximum of each of its regions."""
    asked, answers = [space.sites[:0]], list[Observation]()
    hints = bench.windings_mm() if bench.eut.antennas else None
    search = find_maxima(space, settings, by_hand=bench.by_hand, hints_mm=hints)
    try:
        request = next(search)
        while True:
            observed = yield targets_at(request.sites, request.role)
            asked.append(request.sites)
            answers += observed
            request = search.send(_values(observed))
    except StopIteration as end:
        outcome = end.value
    finals = yield targets_at(outcome.peaks, "final")
    best = _best_of_each_region(outcome.peaks, _values(finals))

    seen = Sites.join(asked)
    tried = np.vstack([seen.points_mm, outcome.peaks.points_mm])
    access = access_found(space, tried, np.array([each.reached for each in answers + finals]))
    shares = space.shares_reached(access)
    coarse = settings.search == "raster" or bench.by_hand
    findings = [
        *share_findings(shares),
        *_edge_findings(space, access, outcome.peaks[best], outcome.pitch_mm * coarse),
        *(
            incomplete("5.4.1", f"{side}: {_GAVE_UP} {outcome.stopped}")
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
    return Maxima(outcome.peaks[best], _values(finals)[best], seen, _values(answers), conclusion)


def later_in_search(space: SampledSpace, bench: Bench, settings: SearchSettings) -> Later:
    """What `seek_maxima` may ask for after its survey."""
    least, most, batches = refinement_range(space, settings, by_hand=bench.by_hand)
    reached = space.sites[space.sites.reached]
    regions = len(set(zip(reached.sides, reached.relaxation, strict=True)))
    return Later((least, most), (regions, MOST_PEAKS * regions), batches + 1)


def access_found(space: SampledSpace, tried_mm: Floats, reached: Mask) -> Ints:
    """Each site's access, where a site nearest to a target without a route counts as unreached."""
    access = space.sites.access.copy()
    if not reached.all():
        _, nearest = KDTree(tried_mm).query(space.sites.points_mm)
        access[space.sites.reached & ~reached[nearest]] = Access.UNREACHED
    return access


def share_findings(shares: Mapping[str, float]) -> list[Finding]:
    """5.3.6.3: the probe must be able to scan the evaluation surface without obstruction."""
    findings = []
    for side, share in shares.items():
        said = f"{side}: the probe reaches {np.floor(share * 1000) / 10:g}% of it."
        if share < LEAST_SHARE_REACHED:
            findings.append(incomplete("5.3.6.3", f"{said} At least 90% is needed. {_REMEDY}"))
        elif share < 1:
            findings.append(warning("5.3.6.3", f"{said} The pictures mark the rest."))
    return findings


def _values(observations: list[Observation]) -> Floats:
    return np.array([each.value for each in observations], dtype=float)


def _best_of_each_region(peaks: Sites, values: Floats) -> list[int]:
    best: dict[tuple[str, float], int] = {}
    for row in np.argsort(-values, kind="stable"):
        if np.isfinite(values[row]):
            best.setdefault((peaks.sides[row], peaks.relaxation[row]), int(row))
    return sorted(best.values())


def _edge_findings(
    space: SampledSpace, access: Ints, maxima: Sites, pitch_mm: float
) -> list[Finding]:
    """A maximum at the edge of what was scanned may be higher beyond it."""
    sites, findings = space.sites, []
    ends_mm = space.lattice.points_mm[space.lattice.edges]
    edges_mm = np.linalg.norm(ends_mm[:, 0] - ends_mm[:, 1], axis=1)
    # On a vast space the sites along a border lie further apart than a quarter of the scale.
    near_mm = max(pitch_mm, 0.75 * float(np.median(edges_mm)) if len(edges_mm) else 0.0)
    for point, side, scale in zip(maxima.points_mm, maxima.sides, maxima.scale_mm, strict=True):
        apart = np.linalg.norm(sites.points_mm - point, axis=1)
        beside = access[(sites.sides == side) & (apart <= max(scale / 4, near_mm))]
        if Access.UNREACHED in beside:
            message = f"{side}: the maximum borders on what the probe did not reach. {_REMEDY}"
            findings.append(incomplete("5.3.6.3", message))
        elif Access.SUPPORT in beside:
            message = (
                f"{side}: the maximum lies as near to the floor or the support as the probe can "
                "go, and may be higher beyond. Raise the EUT on a non-metallic stand to scan there."
            )
            findings.append(warning("5.3.6.3", message))
    return findings
