"""D.1: pedestals and portals, such as a shop's gate, a turnstile or a metal detector."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Literal

from geometry.enclosure import Side
from geometry.records import Flag, Text
from plans.eut_types.base import EutType, moved_findings, named, on_the_floor
from plans.eut_types.variants import varied
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Choices
from plans.procedures.surface import ABOVE_A_TABLE
from plans.procedures.torso_grid import TorsoGrid, faces, refuse_closed_aisles
from plans.procedures.vertical_line import Heights, LinesThroughMaxima
from plans.rules.averaging_grids import HEIGHTS_MM
from probes.findings import Finding, error

MIN_INSTALLATIONS = 3
"""5.3.2."""


class FloorStanding(EutType):
    """One or two pedestals, or a portal. The EUT's shape holds all of them."""

    procedure: Literal["floor-standing"] = "floor-standing"
    sides: Choices[Side] = ABOVE_A_TABLE
    """The sides to scan, each of every pedestal. Default: without those that are `inaccessible`."""
    heights_mm: Heights = HEIGHTS_MM
    """With `average`: the heights that enter the mean of E, besides the maximum's."""
    in_situ: Flag = False
    """Assesses it where it is installed: at three installations, of which the worst counts."""
    installations: Choices[Text] | None = None
    """The names of three or more installations. Giving them implies `in_situ`."""

    no_averaging: ClassVar[Finding | None] = None
    no_relaxation: ClassVar[Finding | None] = error(
        "4.4.4",
        "the whole body stands beside a floor-standing device. Remove relax = true.",
        "conflicting-keys",
    )

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.installations and len(self.installations) < MIN_INSTALLATIONS:
            yield error(
                "5.3.2",
                "in situ, it takes three installations or more. Name them all.",
                "impossible-value",
            )
        if self.average and "H" in self.fields:
            names = [antenna.name for antenna in eut.keys.antennas]
            if not names or len(set(names)) < len(names):
                message = (
                    "each torso grid is sized to an antenna. Declare them all under "
                    "[[eut.antennas]], each with its own name."
                )
                yield error("B.3", message, "missing-key")

    def placement(self, eut: Eut) -> Placement:
        return on_the_floor(eut)

    def variants(self, configurations: Sequence[Configuration]) -> list[Configuration]:
        """The job's configurations, at each installation if it is assessed in situ (5.3.2)."""
        if not (self.in_situ or self.installations):
            return list(configurations)
        return list(itertools.chain(*varied(configurations, self._sites())))

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        yield from moved_findings(eut, placement, "D.1")
        configurations, sides = self.variants(configurations), self.accessible(self.sides, "sides")
        for configuration in configurations:
            refuse_closed_aisles(eut.scene(placement, configuration).enclosure, self.separation_mm)
        if "H" in self.fields:
            yield from self._magnetic(sides, eut, configurations, placement)
        if "E" in self.fields and sides:
            keys = {"fields": ("E",), "sides": sides, "heights_mm": self.heights_mm}
            yield from self.scan(LinesThroughMaxima, **keys).parts(eut, configurations, placement)

    def _magnetic(
        self,
        sides: Sequence[Side],
        eut: Eut,
        configurations: Sequence[Configuration],
        placement: Placement,
    ) -> Iterator[AssessmentPart]:
        """A grid before and behind each upright antenna. On other sides the maximum stands."""
        grids = [
            (antenna.name, side)
            for antenna in eut.keys.antennas
            for side in sides
            if self.average and side not in ("top", "bottom") and faces(antenna, side)
        ]
        for name, side in grids:
            grid = self.scan(TorsoGrid, fields=("H",), antenna=name, side=side, floor_standing=True)
            # The grids of a side cover its surface, so they answer for it beside E (5.4.1).
            grid = grid.model_copy(update={"procedure": "surface"})
            yield from named(f"{side} of {name}", grid.parts(eut, configurations, placement))
        rest = [side for side in sides if all(side != grid_side for _, grid_side in grids)]
        keys: dict[str, Any] = {"fields": ("H",), "average": False, "turn_over": False}
        yield from self.surface_parts("", rest, eut, configurations, placement, **keys)

    def _sites(self) -> list[Configuration]:
        numbered = [f"installation {n + 1}" for n in range(MIN_INSTALLATIONS)]
        prompt = "Set the rig up at that installation, in the same place against the EUT."
        return [Configuration(name=name, prompt=prompt) for name in self.installations or numbered]
