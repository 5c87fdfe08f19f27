"""From a job's obligations to its coverage, its conditions, and the findings of what is open."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from plans.obligations.model import (
    Average,
    HeadAndTorso,
    Obligation,
    Place,
    Proof,
    ReadingSet,
    SarAssessment,
    Settled,
    SidePlace,
    SpacePlace,
    Transmission,
    TransmitterSum,
)
from probes.findings import Finding, Location
from scanner.exposure.coverage.allowances import prove_average, prove_head_and_torso
from scanner.exposure.coverage.conditions import method_conditions
from scanner.exposure.coverage.evidence import EvidenceSet
from scanner.exposure.coverage.readings import prove_readings
from scanner.exposure.coverage.sides import prove_side
from scanner.exposure.coverage.spaces import prove_space
from scanner.exposure.coverage.transmitters import prove_sar, prove_sum, prove_transmission
from scanner.exposure.results import Coverage

_SAME_IN_ALL = ("assessment", "part", "configuration", "side", "field", "run")


@dataclass(frozen=True)
class Audit:
    """The state of every obligation."""

    coverage: tuple[Coverage, ...]
    findings: tuple[Finding, ...]
    """One for the obligations that are open for the same reason."""
    conditions: tuple[Finding, ...]


def audit(evidence: EvidenceSet, known: Sequence[Finding] = ()) -> Audit:
    """Proves each obligation.

    A place is open too if one of the `known` findings forbids a pass there. It then gets no
    second finding.
    """
    forbidding: dict[Location, Finding] = {}
    for finding in known:
        if finding.forbids_pass:
            forbidding.setdefault(replace(finding.where, probe="", item=""), finding)
    coverage, findings, conditions = [], [], []
    for obligation in evidence.obligations:
        if (proof := _proof(obligation, evidence)) is None:
            continue
        if proof.status != "waived" and (cause := _known_cause(obligation, forbidding)):
            proof = Proof("open", cause.statement)
        where = obligation.where
        findings += [(proof.finding, where)] if proof.finding else []
        conditions += [(condition, where) for condition in proof.conditions]
        coverage.append(_record(obligation, proof))
    of_job = [(condition, Location(where.assessment)) for condition, where in conditions]
    return Audit(
        tuple(coverage),
        _merged(findings),
        (*_merged(of_job), *method_conditions(evidence)),
    )


def _proof(obligation: Obligation, evidence: EvidenceSet) -> Proof | None:
    match obligation:
        case Settled():
            return obligation.proof
        case SidePlace():
            return prove_side(obligation, evidence)
        case SpacePlace():
            return prove_space(obligation, evidence)
        case ReadingSet():
            return prove_readings(obligation, evidence)
        case Transmission():
            return prove_transmission(obligation, evidence)
        case SarAssessment():
            return prove_sar(obligation, evidence)
        case TransmitterSum():
            return prove_sum(obligation, evidence)
        case Average():
            return prove_average(obligation, evidence)
        case HeadAndTorso():
            return prove_head_and_torso(obligation, evidence)
    raise NotImplementedError(obligation.code)


def _known_cause(obligation: Obligation, forbidding: Mapping[Location, Finding]) -> Finding | None:
    if not isinstance(obligation, Place | ReadingSet):
        return None
    owed = obligation.where
    key = "side" if isinstance(obligation, SidePlace) else "part"
    keys = ["assessment", "configuration", "field", key]
    return next(
        (
            finding
            for where, finding in forbidding.items()
            if all(getattr(where, name) == getattr(owed, name) for name in keys)
        ),
        None,
    )


def _record(obligation: Obligation, proof: Proof) -> Coverage:
    return Coverage(
        code=obligation.code,
        clause=obligation.clause,
        where=obligation.where,
        obligation=obligation.subject,
        status=proof.status,
        basis=proof.basis[:1].upper() + proof.basis[1:],
        separation_mm=obligation.separation_mm if isinstance(obligation, Place) else None,
        relaxation=obligation.relaxation if isinstance(obligation, SidePlace) else None,
        bound=proof.bound,
    )


def _merged(located: Iterable[tuple[Finding, Location]]) -> tuple[Finding, ...]:
    """Each finding once for each side, with what its places have in common.

    One that concerns a field as a whole is given only once.
    """
    places = defaultdict(list)
    for finding, where in located:
        scope = () if finding.where.field else (where.assessment, where.side)
        places[finding, scope].append(where)
    merged = []
    for (finding, _), same in places.items():
        common = {
            key: getattr(same[0], key)
            for key in _SAME_IN_ALL
            if len({getattr(where, key) for where in same}) == 1
        }
        merged.append(finding.at(**common))
    return tuple(merged)
