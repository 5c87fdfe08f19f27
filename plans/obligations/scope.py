"""A job as the obligations see it, and the making of one assessment's obligations."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from geometry.enclosure import Side
from geometry.scene import Scene, Support
from plans.model.eut import AS_IT_STANDS, Block, Configuration, Eut, Placement
from plans.obligations.model import Obligation, Place, Proof, Settled, SidePlace
from plans.procedures.base import Assessment
from probes.findings import Location
from probes.spec import Emission
from probes.standard.limits import RELAXATION, BodyPart, Environment, FieldName

_Kind = TypeVar("_Kind", bound=Obligation)

FIELDS: tuple[FieldName, ...] = ("E", "H")


@dataclass(frozen=True, eq=False)
class JobScope:
    """All that a job states about what is assessed. It holds no rig and no plan."""

    eut: Eut
    assessments: Sequence[Assessment]
    configurations: Sequence[Configuration]
    emissions: Sequence[Emission]
    environment: Environment
    scene: Callable[[Placement, Configuration], Scene]
    run: str = ""
    """The run's name, where several are judged together."""


@dataclass(frozen=True, eq=False)
class AssessmentScope:
    """One assessment, with the EUT in one placement and in several configurations."""

    job: JobScope
    keys: Assessment
    configurations: Sequence[Configuration]
    placement: Placement = AS_IT_STANDS
    part: str = ""

    @property
    def eut(self) -> Eut:
        """The equipment under test."""
        return self.job.eut

    @property
    def where(self) -> Location:
        """The assessment and its part."""
        return Location(self.keys.name, self.part)

    def scene(self, configuration: Configuration) -> Scene:
        """The scene of one of its configurations."""
        return self.job.scene(self.placement, configuration)

    def factor(self, limb: BodyPart) -> float:
        """The factor of table 4-1 for that limb, if the assessment asks for relaxation."""
        return RELAXATION[limb] if self.keys.relax else 1.0

    def settled(self, code: str, clause: str, subject: str, proof: Proof) -> Settled:
        """An obligation of the assessment as a whole."""
        return Settled(code=code, clause=clause, subject=subject, where=self.where, proof=proof)

    def for_each_field(
        self, kind: type[_Kind], fields: Sequence[FieldName] = FIELDS, side: str = "", **keys: Any
    ) -> Iterator[_Kind]:
        """An obligation of that kind for each configuration and field."""
        for configuration, field in itertools.product(self.configurations, fields):
            where = replace(self.where, configuration=configuration.name, side=side, field=field)
            place: dict[str, Any] = {}
            if issubclass(kind, Place):
                place = {
                    "configuration": configuration,
                    "scene": self.scene(configuration),
                    "antennas": self.eut.keys_in(configuration).antennas,
                    "exclusions": self.keys.exclude,
                }
            yield kind(where=where, **place | keys)

    def sides(
        self,
        sides: Iterable[Side],
        separation_mm: float | None,
        relaxation: float = 1.0,
        *,
        region: Block | None = None,
        turned_over: bool = False,
    ) -> Iterator[SidePlace]:
        """5.4.1: E and H on each of these sides. `relaxation` is the factor allowed for H."""
        for side in sides:
            for place in self.for_each_field(
                SidePlace,
                side=side,
                code="side",
                clause="5.4.1",
                subject="the highest field on this side",
                separation_mm=separation_mm,
                region=region,
                inaccessible=self.keys.inaccessible.get(side, ""),
                turned_over=turned_over and side == "bottom",
            ):
                factor = relaxation if place.where.field == "H" else 1.0
                yield replace(place, relaxation=factor, support=self._rests_on(side, place.scene))

    def _rests_on(self, side: Side, scene: Scene) -> Support:
        support = self.eut.support(self.placement)
        if side == "bottom":
            return "floor" if scene.on_floor else "none" if support == "wall" else support
        return "wall" if (side, support) == ("back", "wall") else "none"
