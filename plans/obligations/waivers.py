"""What takes the place of a scan, and what does not: separations, exclusions and reasons."""

from collections.abc import Iterator

from plans.eut_types.base import EutType
from plans.eut_types.wpt import Wpt
from plans.obligations.model import Proof, Settled
from plans.obligations.scope import AssessmentScope
from probes.findings import Finding, incomplete, warning

_TOUCH = "To assess touch position, set separation_mm = 0 and extrapolate = true."


def inaccessible(place: str, reason: str) -> Finding:
    """The condition that nobody can reach a place."""
    return warning("5.4.1", f"{place} must stay out of reach: {reason}", "inaccessible")


def region_left_out(place: str) -> Finding:
    """The finding that a region of C.3 is neither scanned nor waived."""
    remedy = "Add it to regions, or name it in inaccessible with its reason."
    return incomplete("C.3.2", f"{place} is not assessed.", "vehicle-region-left-out", remedy)


def separation(scope: AssessmentScope, separation_mm: float) -> Iterator[Settled]:
    """4.2 and C.2.2: what a separation above touch position needs."""
    keys = scope.keys
    if not separation_mm:
        return
    stated = f"the separation is {separation_mm:g} mm, not touch position"
    is_type, inquiry = isinstance(keys, EutType), keys.inquiry.strip()
    if isinstance(keys, Wpt) and scope.job.environment == "uncontrolled" and not inquiry:
        message = f"{stated}. A consumer charger may be assessed so only after an inquiry to ISED."
        remedy = f'Give its reference as inquiry = "...". {_TOUCH}'
        proof = Proof.open(incomplete("C.2.2", message, "inquiry-needed", remedy))
    elif is_type and not keys.rationale.strip():
        remedy = f'Say what keeps people away, as rationale = "...". {_TOUCH}'
        message = f"{stated}, and the job gives no reason."
        proof = Proof.open(incomplete("4.2", message, "rationale-missing", remedy))
    else:
        message = f"people must stay at least {separation_mm:g} mm away. " + (
            f"Inquiry to ISED: {inquiry}"
            if inquiry
            else "For a device that users touch, that needs an inquiry to ISED."
        )
        proof = Proof.waived(warning("4.2", message, "separation"))
    yield scope.settled("separation", "4.2", "the field at touch position", proof)


def limb_distance(scope: AssessmentScope, limb: str, separation_mm: float) -> Settled:
    """4.4.4: a part of the body that is assessed further away than the rest."""
    message = f"the {limb} must stay at least {separation_mm:g} mm away."
    proof = Proof.waived(warning("4.4.4", message, "limb-separation"))
    return scope.settled("separation", "4.4.4", f"the {limb} at touch position", proof)


def exclusions(scope: AssessmentScope) -> Iterator[Settled]:
    """5.4.1: each excluded region is a condition. The places that it cuts into are judged apart."""
    for exclusion in scope.keys.exclude:
        size = " × ".join(f"{mm:g}" for mm in exclusion.box_mm)
        at = ", ".join(f"{mm:g}" for mm in exclusion.position_mm)
        angles = ", ".join(f"{angle:g}°" for angle in exclusion.rotation_deg)
        turned = f", turned by [{angles}]," if any(exclusion.rotation_deg) else ""
        region = f"a region of {size} mm at [{at}]{turned}"
        message = f"{region} must stay out of reach: {exclusion.rationale}"
        proof = Proof.waived(warning("5.4.1", message, "region-excluded"))
        yield scope.settled("exclusion", "5.4.1", "the field in an excluded region", proof)
