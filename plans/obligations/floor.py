"""D.2: the obligations of a device that is walked over, or that an obstruction covers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from geometry.enclosure import SIDES, UPRIGHT_SIDES
from plans.obligations import spaces
from plans.obligations.model import Obligation, Proof, ReadingSet, SpacePlace
from plans.obligations.scope import AssessmentScope
from plans.procedures.radials import PERIMETER, Radials, covers, obstruction
from plans.procedures.surface import ABOVE_A_TABLE
from plans.procedures.worst_axis import AXIS
from plans.rules.limb_zones import BESIDE_AN_OBSTRUCTION, BODY_MM, UNRELAXED, WALKED_OVER
from probes.findings import incomplete, warning


def walked_over(scope: AssessmentScope, separation_mm: float) -> Iterator[Obligation]:
    """D.2.1 and D.2.3: every side, the level where each zone begins, and the worst axis."""
    for configuration in scope.configurations:
        one = replace(scope, configurations=[configuration])
        enclosure = scope.scene(configuration).enclosure
        top_mm = float(enclosure.bounds_mm[1, 2]) + separation_mm
        yield from one.sides(SIDES, separation_mm, scope.factor(WALKED_OVER.limb_at(top_mm)))
        for z_mm in WALKED_OVER.borders_mm.tolist() if scope.keys.relax else ():
            if z_mm > top_mm:
                yield from one.for_each_field(
                    SpacePlace,
                    ["H"],
                    code="zone",
                    clause="D.2.3",
                    subject=f"the highest field at {z_mm / 10:g} cm, where a stricter level begins",
                    separation_mm=separation_mm,
                    procedure="worst-axis",
                    shape=(z_mm, separation_mm),
                    points=partial(spaces.level_plane, enclosure, z_mm),
                    zones=WALKED_OVER,
                    behind=scope.keys.accessible(ABOVE_A_TABLE),
                )
    yield from scope.for_each_field(
        ReadingSet,
        code="worst-axis",
        clause="D.2.1",
        subject="the worst vertical axis, up to 180 cm",
        procedure="worst-axis",
        shape=separation_mm,
        unit="line",
        count=1,
        top_mm=BODY_MM,
        name=AXIS,
    )


def obstructed(scope: AssessmentScope, radials: Radials) -> Iterator[Obligation]:
    """D.2.1: the radials, and all of the upright surface in which they stand."""
    shape = radials.outline_mm, radials.separation_mm, radials.height_mm
    yield from scope.for_each_field(
        ReadingSet,
        code="radials",
        clause="D.2.1",
        subject=f"{radials.count} radials, up to {radials.height_mm / 10:g} cm",
        procedure="radials",
        shape=shape,
        unit="line",
        count=radials.count,
        top_mm=radials.height_mm,
    )
    for configuration in scope.configurations:
        enclosure = scope.scene(configuration).enclosure
        outline = obstruction(radials.outline_mm, enclosure)
        yield from replace(scope, configurations=[configuration], part=PERIMETER).for_each_field(
            SpacePlace,
            code="perimeter",
            clause="D.2.1",
            subject="the highest field beside the obstruction",
            separation_mm=radials.separation_mm,
            procedure="perimeter",
            shape=shape,
            points=partial(spaces.upright_surface, enclosure, outline, *shape[1:]),
            zones=BESIDE_AN_OBSTRUCTION if radials.relax else UNRELAXED,
            extrapolate=radials.extrapolate,
            behind=UPRIGHT_SIDES,
        )
    if radials.outline_mm or radials is not scope.keys:
        message = "the obstruction must stay in place: nothing within its outline is assessed."
        proof = Proof.waived(warning("D.2.1", message, "obstruction-in-place"))
        yield scope.settled("obstruction", "D.2.1", "the field over the EUT", proof)
    if radials.height_mm < BODY_MM:
        yield scope.settled("height", "D.2.1", "the field up to 180 cm", _shortened(radials))


def is_covered(scope: AssessmentScope, radials: Radials) -> bool:
    """Whether the obstruction's outline holds all of the EUT, in every configuration."""
    enclosures = (scope.scene(configuration).enclosure for configuration in scope.configurations)
    return all(covers(obstruction(radials.outline_mm, one), one) for one in enclosures)


def _shortened(radials: Radials) -> Proof:
    message = (
        f"the radials end at {radials.height_mm:g} mm, not at 1800 mm. That holds only beside a "
        "metallic obstruction, as the average exposure height."
    )
    if radials.rationale.strip():
        return Proof.waived(warning("D.2.1", message, "radials-shortened"))
    return Proof.open(incomplete("D.2.1", message, "rationale-missing", 'Add rationale = "...".'))
