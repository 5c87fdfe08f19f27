"""D.2.1: vertical lines all round an object that stands over a floor-mounted device."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
import shapely
from pydantic import AfterValidator, Field

from geometry.enclosure import UPRIGHT_SIDES, Enclosure
from geometry.outlines import at_height, outline_of, radial_feet, ring_around
from geometry.records import Coordinate, Count, Distance, Flag, Floats
from plans.domains.free_space import FreeSpace
from plans.model.eut import Configuration, Eut, Placement
from plans.procedures.base import AssessmentPart, Procedure
from plans.procedures.lines import NEVER_AVERAGED, cleared, support_findings, up_from
from plans.procedures.strategy import ScanStrategy, search_strategy
from plans.procedures.surface import FittedOnly
from plans.routing.context import ScanContext, TooNear
from plans.rules.limb_zones import BESIDE_AN_OBSTRUCTION, BODY_MM, UNRELAXED
from probes.findings import Finding, error, warning

MIN_RADIALS = 16
"""D.2.1: 22.5° apart."""

PERIMETER = "between the radials"


Corners = tuple[tuple[Coordinate, Coordinate], ...]


def _encloses(corners_mm: Corners) -> Corners:
    outline_of(corners_mm)
    return corners_mm


Outline = Annotated[Corners, AfterValidator(_encloses)]
RadialCount = Annotated[Count, Field(le=360)]
Height = Annotated[float, Field(strict=True, ge=50, le=3000)]


class Radials(Procedure):
    """Scans 16 or more vertical lines about an outline, the first along +x, and between them."""

    procedure: Literal["radials"] = "radials"
    outline_mm: Outline | None = None
    """The obstruction's corners [[x, y], ...], in the lab frame. Default: the EUT's footprint."""
    separation_mm: Distance = 0.0
    """From the outline to the lines."""
    count: RadialCount = MIN_RADIALS
    """How many radials: 16 or more."""
    height_mm: Height = BODY_MM
    """Where the lines end. Under 180 cm only beside a metallic obstruction, with a `rationale`."""
    extrapolate: Flag = False
    """Fits the EUT's sides to wherever the outline is nearer than the probe may go (5.3.1)."""

    no_averaging: ClassVar[Finding | None] = NEVER_AVERAGED
    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.count < MIN_RADIALS:
            yield error(
                "D.2.1",
                f"count = {self.count} is too few. Ask for {MIN_RADIALS} or more.",
                "impossible-value",
            )

    def expand(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> list[AssessmentPart]:
        keys = {key: value for key, value in self if key != "procedure"}
        perimeter = Perimeter(**{key: keys[key] for key in keys if key in Perimeter.model_fields})
        parts = [
            AssessmentPart(procedure, configuration, placement, name)
            for name, procedure in (("", self), (PERIMETER, perimeter))
            for configuration in configurations
        ]
        for configuration in configurations if self.extrapolate else ():
            sides = self._sides(eut.scene(placement, configuration).enclosure)
            parts.append(AssessmentPart(sides, configuration, placement, "at the outline"))
        return parts

    def _sides(self, enclosure: Enclosure) -> FittedOnly:
        """5.3.1: the fit of the upright sides, to where the lines' surface comes nearest."""
        ring = ring_around(obstruction(self.outline_mm, enclosure), self.separation_mm)
        gap_mm = math.floor(10 * ring.distance(enclosure.footprint())) / 10
        limb = BESIDE_AN_OBSTRUCTION.limb_at(enclosure.bounds_mm[1, 2] + gap_mm)
        keys = {key: value for key, value in self if key in FittedOnly.model_fields}
        own = {
            "procedure": "surface",
            "sides": UPRIGHT_SIDES,
            "separation_mm": gap_mm,
            "limb": limb,
        }
        return FittedOnly(**keys | own)

    def strategy(self, context: ScanContext) -> ScanStrategy:
        try:
            return self._lines(context, self.separation_mm)
        except TooNear:
            if not self.extrapolate:
                raise
            return self._lines(context, max(self.separation_mm, context.closest_mm))

    def _lines(self, context: ScanContext, separation_mm: float) -> ScanStrategy:
        free = FreeSpace(context, BESIDE_AN_OBSTRUCTION if self.relaxes(context) else UNRELAXED)
        outline = obstruction(self.outline_mm, context.enclosure)
        angles = np.arange(self.count) * 360 / self.count
        centre, places = radial_feet(outline, separation_mm, angles)
        feet = {}
        for angle, place in zip(angles, places, strict=True):
            name = f"radial {angle:.4g}°"
            try:
                feet[name] = cleared(context, np.append(place, free.lowest_mm), self.height_mm)
            except TooNear as refusal:
                raise refusal.at(side=name) from None
        domain = free.lines(feet, self.height_mm)

        findings = (*self._findings(outline, context), *support_findings(domain))
        borders = [z for z in free.zones.borders_mm if z < self.height_mm]
        guides = _guides(outline, centre, list(feet.values()), borders)
        strategy = search_strategy(domain, context, self, feet)
        return replace(strategy, findings=findings, guides_mm=guides)

    def _findings(self, outline: shapely.Polygon, context: ScanContext) -> Iterator[Finding]:
        if not covers(outline, context.enclosure):
            message = "part of the EUT lies outside outline_mm, so its sides need a scan too."
            yield warning(
                "D.2.1", message, "eut-outside-outline", "Add one, or correct outline_mm."
            )


class Perimeter(Procedure):
    """Searches the upright surface in which the radials stand, for a maximum between two."""

    procedure: Literal["perimeter"] = "perimeter"
    outline_mm: Outline | None
    separation_mm: Distance
    height_mm: Height

    def strategy(self, context: ScanContext) -> ScanStrategy:
        zones = BESIDE_AN_OBSTRUCTION if self.relaxes(context) else UNRELAXED
        outline = obstruction(self.outline_mm, context.enclosure)
        free = FreeSpace(context, zones, context.closest_mm)
        domain = free.curtain(outline, self.separation_mm, self.height_mm)
        ring = ring_around(outline, self.separation_mm).simplify(1)
        sides = dict.fromkeys(map(str, domain.candidates.sides[domain.candidates.reached]))
        guides = at_height(ring, 0), at_height(ring, self.height_mm)
        return replace(search_strategy(domain, context, self, sides), guides_mm=guides)


def obstruction(outline_mm: Corners | None, enclosure: Enclosure) -> shapely.Polygon:
    """The obstruction's outline: the one that the job gives, or else the EUT's footprint."""
    return outline_of(outline_mm) if outline_mm else enclosure.footprint()


def covers(outline: shapely.Polygon, enclosure: Enclosure) -> bool:
    """Whether all of the enclosure lies within an outline."""
    return bool(outline.buffer(1).contains(enclosure.footprint()))


def _guides(
    outline: shapely.Polygon, centre_mm: Floats, feet_mm: list[Floats], borders_mm: list[float]
) -> tuple[Floats, ...]:
    """The outline, each radial along the floor, and a ring at each border."""
    spokes = [np.vstack([[*centre_mm, 0], up_from(foot, [0])]) for foot in feet_mm]
    ring = shapely.LinearRing([foot[:2] for foot in feet_mm])
    return (at_height(outline.exterior, 0), *spokes, *(at_height(ring, z) for z in borders_mm))
