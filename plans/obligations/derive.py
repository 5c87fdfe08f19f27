"""The obligations of a job, or of several runs that are judged together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from geometry.enclosure import SIDES, Side
from geometry.windings import COVER_MM
from plans.obligations.assessments import of_assessment, sides_accounted_for
from plans.obligations.model import (
    HeadAndTorso,
    Obligation,
    Place,
    Proof,
    Settled,
    SidePlace,
    SpacePlace,
    Transmission,
    TransmitterSum,
)
from plans.obligations.scope import AssessmentScope, JobScope
from probes.findings import Location, warning
from probes.standard.frequency_range import (
    emission_in_words,
    is_within,
    ranges_in_words,
    reaches_range,
)
from probes.standard.limits import FULL_RANGE_HZ

_CONTROLLED = warning(
    "4.1",
    "The limits are those of a controlled environment. Only people who know of the exposure, and "
    "can control it, may come near the EUT.",
    "controlled-environment",
)


def obligations_of(jobs: Sequence[JobScope]) -> list[Obligation]:
    """All that a pass needs. What one assessment or run lacks, another may supply."""
    scopes = [
        AssessmentScope(job, keys, keys.configurations_among(job.configurations))
        for job in jobs
        for keys in job.assessments
    ]
    found = [obligation for scope in scopes for obligation in of_assessment(scope)]
    found += _other_sides(scopes)
    found = _with_shared_reasons(found, scopes)
    found += [*_head_and_torso(found), *_antennas_outside(found)]
    for job in jobs:
        found += _transmissions(job)
    if len(jobs) > 1 or any(one.transmitter for one in jobs[0].configurations):
        subject = "the sum over transmitters that can run together"
        found.append(TransmitterSum(code="transmitters", clause="5.5", subject=subject))
    if jobs[0].environment == "controlled":
        subject, proof = "the limits for the general public", Proof.waived(_CONTROLLED)
        found.append(Settled(code="environment", clause="4.1", subject=subject, proof=proof))
    return found


def _other_sides(scopes: Sequence[AssessmentScope]) -> Iterator[Obligation]:
    """5.4.1: every side is owed in every configuration, whether an assessment names it or not."""
    accounted: dict[str, set[Side]] = defaultdict(set)
    first: dict[str, AssessmentScope] = {}
    for scope in scopes:
        sides = sides_accounted_for(scope)
        for configuration in scope.configurations:
            accounted[configuration.name].update(sides)
            first.setdefault(configuration.name, replace(scope, configurations=[configuration]))
    for name, scope in first.items():
        for place in scope.sides([side for side in SIDES if side not in accounted[name]], None):
            yield replace(place, where=replace(place.where, assessment=""), exclusions=())


def _with_shared_reasons(
    obligations: Sequence[Obligation], scopes: Sequence[AssessmentScope]
) -> list[Obligation]:
    """A side that one assessment names as inaccessible is so for the job as a whole."""
    reasons: dict[tuple[str, str], str] = {
        (configuration.name, side): reason
        for scope in scopes
        for configuration in scope.configurations
        for side, reason in scope.keys.inaccessible.items()
    }
    scanned = {
        scope.keys.name: scope.keys.accessible(dict(scope.keys).get("sides", SIDES), "sides")
        for scope in scopes
    }

    def shared(place: SidePlace) -> SidePlace:
        where = place.where
        if place.inaccessible or where.side in scanned.get(where.assessment, ()):
            return place
        return replace(place, inaccessible=reasons.get((where.configuration, where.side), ""))

    return [shared(one) if isinstance(one, SidePlace) else one for one in obligations]


def _head_and_torso(obligations: Sequence[Obligation]) -> Iterator[Obligation]:
    relaxed = (
        one.where.configuration
        for one in obligations
        if (isinstance(one, SidePlace) and one.relaxation > 1)
        or (isinstance(one, SpacePlace) and one.zones.limbs)
    )
    for name in dict.fromkeys(relaxed):
        subject, where = "the head and torso, unrelaxed", Location(configuration=name, field="H")
        yield HeadAndTorso(code="head-and-torso", clause="4.4.4", subject=subject, where=where)


def _antennas_outside(obligations: Sequence[Obligation]) -> Iterator[Obligation]:
    """4.3.2: distances count from the enclosure, so the job's must hold each antenna."""
    furthest_mm: dict[str, float] = defaultdict(float)
    for scene in dict.fromkeys(one.scene for one in obligations if isinstance(one, Place)):
        for antenna, apart_mm in scene.outside_mm.items():
            furthest_mm[antenna.name] = max(furthest_mm[antenna.name], apart_mm)
    for name, apart_mm in furthest_mm.items():
        message = (
            f'The antenna "{name}" lies outside the enclosure, by up to {apart_mm:.3g} mm. It must '
            f"be where the job says. In the open it is taken as a winding under {COVER_MM:g} mm of "
            "insulation, which counts as part of the enclosure."
        )
        remedy = (
            "Give its housing under [[eut.additions]], or check its normal and its centre_mm, "
            "which counts from the enclosure's bottom centre."
        )
        proof = Proof.waived(warning("4.3.2", message, "antenna-outside", remedy))
        subject = f'the field at the housing of the antenna "{name}"'
        yield Settled(code="antenna", clause="4.3.2", subject=subject, proof=proof)


def _transmissions(job: JobScope) -> Iterator[Obligation]:
    """5.4.1: each declared emission is seen, and each transmitter that runs alone."""
    where = Location(run=job.run)
    transmitters = dict.fromkeys(one.transmitter for one in job.configurations if one.transmitter)
    for emission in job.emissions:
        subject = f"the {emission_in_words(emission)}"
        if reaches_range(emission):
            yield Transmission(
                code="emission",
                clause="5.4.1",
                subject=subject,
                where=where,
                emission=emission,
                transmitter=emission.name if emission.name in transmitters else "",
            )
        if not is_within(emission.span_hz, [FULL_RANGE_HZ]):
            message = (
                f"Only the field {ranges_in_words([FULL_RANGE_HZ])} is assessed. What {subject} "
                "puts outside that range needs an assessment of its own."
            )
            remedy = "If that frequency is a mistake, give it in hertz."
            proof = Proof.waived(warning("5.3.4", message, "emission-out-of-range", remedy))
            subject += ", outside the assessed range"
            yield Settled(
                code="emission", clause="5.3.4", subject=subject, where=where, proof=proof
            )
    for name in transmitters:
        if not any(emission.name == name for emission in job.emissions):
            subject = f'the field of the transmitter "{name}"'
            yield Transmission(
                code="emission", clause="5.4.1", subject=subject, where=where, transmitter=name
            )
    if not transmitters and not any(map(reaches_range, job.emissions)):
        yield Transmission(code="emission", clause="5.4.1", subject="the EUT's field", where=where)
