"""5.4.1: survey a space, refine, take final readings, and own up to what was not reached."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geometry.records import Floats, Ints, Mask
from plans.bench import Bench
from plans.sampled import SampledSpace
from plans.search import MOST_PEAKS, find_maxima, raster_loss_db, refinement_range
from plans.search.dialogue import SearchSettings
from plans.search.hidden import rising_into, screened
from plans.space import Access, Sites
from plans.task import Conclusion, Later, Observation, SearchRecord, Target, targets_at
from probes.findings import Finding, incomplete, warning

LEAST_SHARE_REACHED = 0.9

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
    sites: Sites
    """The maximum of each region that gave a valid final reading."""
    values: Floats
    """Their final readings."""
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
    found, values = outcome.peaks[best], _values(finals)[best]
    unreached = space.sites[access == Access.UNREACHED]
    otherwise = ", or remove pitch_mm" if settings.pitch_mm and settings.search != "raster" else ""
    findings = [
        *pitch_findings(space, settings),
        *share_findings(shares),
        *_edge_findings(space, access, found, outcome.pitch_mm * coarse),
        *_antenna_findings(bench, space.sites[access == Access.REACHED], unreached),
        *(
            incomplete("5.3.6.3", f"{side}: {_RISES} {_REMEDY}")
            for side in rising_into(unreached, seen, _values(answers), found, values)
        ),
        *(
            incomplete(
                "5.4.1", f"{side}: the search gave up. {outcome.stopped} {_STEADY}{otherwise}."
            )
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


def pitch_findings(space: SampledSpace, settings: SearchSettings) -> list[Finding]:
    """5.4.1: a raster can step over a peak. This is known before anything moves."""
    scales_mm = space.sites.scale_mm[space.sites.reached]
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
    return [(incomplete if pitch_mm > scale_mm else warning)("5.4.1", message)]


def _antenna_findings(bench: Bench, reached: Sites, unreached: Sites) -> Iterator[Finding]:
    """However little is unreached, it may not be the part that lies over a declared antenna."""
    for antenna in bench.eut.antennas if len(reached) and len(unreached) else ():
        own_mm = np.vstack([antenna.centre_mm, antenna.outline()])
        if screened(bench.enclosure.frame.to_parent(own_mm), reached, unreached):
            message = f'the probe cannot get over the antenna "{antenna.name}". {_REMEDY}'
            yield incomplete("5.3.6.3", message)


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
