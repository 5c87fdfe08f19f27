"""What a job's assessments, taken together, leave out or may not ask for."""

from collections.abc import Iterator, Sequence

from geometry.enclosure import SIDES
from plans.eut import Eut
from plans.procedures.base import Assessment, Procedure
from plans.procedures.lines import NEVER_AVERAGED
from probes.findings import Finding, warning


def scope_findings(assessments: Sequence[Assessment], eut: Eut) -> Iterator[Finding]:
    kinds = {each.procedure for each in assessments}
    for each in assessments:
        if each.average and kinds & {"floor-mounted", "ev"}:
            yield NEVER_AVERAGED.about(each.name)
        # A device type says this itself.
        separation_mm = dict(each).get("separation_mm") if isinstance(each, Procedure) else 0
        if separation_mm and not each.rationale.strip():
            message = (
                f'a separation of {separation_mm:g} mm needs rationale = "...". For a device that '
                "users touch, it also needs an inquiry to ISED."
            )
            yield warning("4.2", message).about(each.name)
    assessed = {side for each in assessments for side in dict(each).get("sides", ())}
    assessed |= {side for each in assessments if (side := dict(each).get("side"))}
    if assessed:
        on_a_wall = eut.keys.support == "wall" or "wall-mounted" in kinds
        hidden = "back" if on_a_wall else "" if eut.keys.support == "none" else "bottom"
        if missing := [side for side in SIDES if side not in assessed and side != hidden]:
            message = (
                f"No assessment takes in these sides: {', '.join(missing)}. Confirm that no person "
                "can get to them."
            )
            yield warning("5.4.1", message)
