"""The obligations of each procedure and each type of EUT."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import singledispatch

from geometry.enclosure import SIDES, UPRIGHT_SIDES, Side
from plans.eut_types.base import TORSO, EutType
from plans.eut_types.ev import Ev
from plans.eut_types.floor_mounted import FloorMounted
from plans.eut_types.floor_standing import FloorStanding
from plans.eut_types.hand_held import GRIP, HandHeld
from plans.eut_types.table_top import LEGS, TableTop
from plans.eut_types.wall_mounted import WallMounted
from plans.eut_types.wpt import Wpt
from plans.obligations import floor, waivers
from plans.obligations.model import Average, Obligation, Proof, ReadingSet
from plans.obligations.scope import AssessmentScope
from plans.obligations.vehicle import vehicle
from plans.procedures.base import Assessment
from plans.procedures.points import Points
from plans.procedures.radials import Radials
from plans.procedures.surface import ABOVE_A_TABLE, Surface
from plans.procedures.torso_grid import TorsoGrid
from plans.procedures.vertical_line import VerticalLine
from plans.rules.limb_zones import BODY_MM
from probes.findings import warning

_GRIP_ONLY = warning(
    "D.3.1",
    "only the grip is assessed at the hand's separation, so hands must stay on it.",
    "grip-only",
)


def of_assessment(scope: AssessmentScope) -> Iterator[Obligation]:
    """All that one assessment owes."""
    keys = scope.keys
    if isinstance(keys, EutType):
        scope = replace(scope, placement=keys.placement(scope.eut))
    yield from _places(keys, scope)
    yield from waivers.separation(scope, dict(keys).get("separation_mm", 0.0))
    yield from waivers.exclusions(scope)
    if keys.average:
        yield Average(
            code="average",
            clause="4.4.3",
            subject="an average only over a whole body",
            where=scope.where,
            on_floor=scope.eut.support(scope.placement) == "floor"
            or scope.scene(scope.configurations[0]).on_floor,
        )


def sides_accounted_for(scope: AssessmentScope) -> tuple[Side, ...]:
    """The sides of the EUT that an assessment owes in full, or that its obstruction covers."""
    match keys := scope.keys:
        case FloorMounted() if not keys.is_walked_over:
            on_floor = replace(scope, placement=keys.placement(scope.eut))
            return SIDES if floor.is_covered(on_floor, keys.radials) else ()
        case EutType():
            return SIDES
        case Radials() if floor.is_covered(scope, keys):
            return SIDES if keys.outline_mm else UPRIGHT_SIDES
        case Surface() if keys.region is None:
            return keys.sides
        case TorsoGrid():
            return (keys.side_for(scope.eut.keys),)
    return ()


@singledispatch
def _places(keys: Assessment, scope: AssessmentScope) -> Iterator[Obligation]:
    raise NotImplementedError(keys.procedure)


@_places.register
def _surface(keys: Surface, scope: AssessmentScope) -> Iterator[Obligation]:
    turned_over = keys.turns_over(scope.eut, scope.placement)
    for side in keys.sides:
        limb = keys.limb if keys.limb and side in (keys.limb_sides or SIDES) else "head-torso"
        yield from scope.sides(
            [side],
            keys.separation_mm,
            scope.factor(limb),
            region=keys.region,
            turned_over=turned_over,
        )


@_places.register
def _torso_grid(keys: TorsoGrid, scope: AssessmentScope) -> Iterator[Obligation]:
    yield from scope.sides([keys.side_for(scope.eut.keys)], keys.separation_mm)


@_places.register
def _points(keys: Points, scope: AssessmentScope) -> Iterator[Obligation]:
    yield from scope.for_each_field(
        ReadingSet,
        keys.fields,
        code="points",
        clause="5.4.1",
        subject="a reading at each listed point",
        procedure="points",
        shape=keys.name,
        unit="point",
        count=len(keys.points_mm),
    )


@_places.register
def _vertical_line(keys: VerticalLine, scope: AssessmentScope) -> Iterator[Obligation]:
    yield from scope.for_each_field(
        ReadingSet,
        keys.fields,
        code="vertical-line",
        clause="B.2",
        subject="the vertical line, up to 180 cm",
        procedure="vertical-line",
        shape=keys.name,
        unit="line",
        count=1,
        top_mm=BODY_MM,
    )


@_places.register
def _radials(keys: Radials, scope: AssessmentScope) -> Iterator[Obligation]:
    yield from floor.obstructed(scope, keys)


@_places.register
def _floor_mounted(keys: FloorMounted, scope: AssessmentScope) -> Iterator[Obligation]:
    if keys.is_walked_over:
        yield from floor.walked_over(scope, keys.separation_mm)
    else:
        yield from floor.obstructed(scope, keys.radials)


@_places.register
def _floor_standing(keys: FloorStanding, scope: AssessmentScope) -> Iterator[Obligation]:
    at_each_site = replace(scope, configurations=keys.variants(scope.configurations))
    yield from at_each_site.sides(SIDES, keys.separation_mm)


@_places.register
def _table_top(keys: TableTop, scope: AssessmentScope) -> Iterator[Obligation]:
    """D.5.1: the legs are under the table, so its bottom is owed although it rests there."""
    yield from _hands_and_torso(keys, scope, ABOVE_A_TABLE)
    legs_mm = keys.legs_separation_mm(scope.eut)
    legs = replace(scope, part=LEGS)
    yield from legs.sides(["bottom"], legs_mm, scope.factor("leg"), turned_over=True)
    if legs_mm > keys.separation_mm and "bottom" in keys.scanned_sides:
        yield waivers.limb_distance(scope, "legs, under the bottom,", legs_mm)


@_places.register
def _wall_mounted(keys: WallMounted, scope: AssessmentScope) -> Iterator[Obligation]:
    if keys.torso_mm is None:
        yield from _hands_and_torso(keys, scope, SIDES)
    else:
        yield from scope.sides(SIDES, keys.separation_mm, scope.factor("hand-foot"))
        yield from _torso(scope, keys.torso_mm, keys.separation_mm)


@_places.register
def _hand_held(keys: HandHeld, scope: AssessmentScope) -> Iterator[Obligation]:
    """D.3.1: in use it rests on nothing, however the laboratory holds it."""
    scope = replace(scope, placement=scope.placement.model_copy(update={"support": "none"}))
    hand = replace(scope, part=GRIP if keys.grip else "")
    yield from hand.sides(SIDES, keys.separation_mm, scope.factor("hand-foot"), region=keys.grip)
    if keys.grip:
        yield scope.settled("grip", "D.3.1", "the field beyond the grip", Proof.waived(_GRIP_ONLY))
    if keys.relax:
        yield from _torso(scope, keys.torso_mm or 0.0, keys.separation_mm)
    if keys.on_table:
        yield from scope.for_each_field(
            ReadingSet,
            code="orientations",
            clause="D.3.1",
            subject="three orthogonal orientations on the table",
            procedure="surface",
            shape=keys.separation_mm,
            unit="orientation",
            count=3,
            sides=len(keys.accessible(SIDES)) - 1,
        )


@_places.register
def _wpt(keys: Wpt, scope: AssessmentScope) -> Iterator[Obligation]:
    for part, variants in keys.variants(scope.eut, scope.configurations).items():
        exposure = replace(scope, part=part, configurations=variants)
        yield from _hands_and_torso(keys, exposure, SIDES, turned_over="bottom" in keys.sides)


@_places.register
def _ev(keys: Ev, scope: AssessmentScope) -> Iterator[Obligation]:
    yield from vehicle(scope, keys)


def _hands_and_torso(
    keys: EutType, scope: AssessmentScope, sides: Sequence[Side], *, turned_over: bool = False
) -> Iterator[Obligation]:
    """D.5.1 i and iii: hands get to every side, and the torso to the front."""
    for side in sides:
        factor = scope.factor("head-torso" if side == "front" else "hand-foot")
        yield from scope.sides([side], keys.separation_mm, factor, turned_over=turned_over)


def _torso(scope: AssessmentScope, torso_mm: float, hands_mm: float) -> Iterator[Obligation]:
    yield from replace(scope, part=TORSO).sides(SIDES, max(torso_mm, hands_mm))
    if torso_mm > hands_mm:
        yield waivers.limb_distance(scope, TORSO, torso_mm)
