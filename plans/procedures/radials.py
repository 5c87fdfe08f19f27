"""D.2.1: vertical lines all round an object that stands over a floor-mounted device."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
import shapely
from pydantic import AfterValidator, Field

from geometry.outlines import at_height, outline_of, radial_feet
from geometry.records import Coordinate, Count, Distance, Floats
from plans.domains.free_space import FreeSpace
from plans.model.eut import Eut
from plans.procedures.base import Procedure
from plans.procedures.lines import NEVER_AVERAGED, cleared, support_findings, up_from
from plans.procedures.strategy import ScanStrategy, search_strategy
from plans.routing.context import ScanContext, TooNear
from plans.rules.limb_zones import BESIDE_AN_OBSTRUCTION, BODY_MM, LEG_MM, UNRELAXED
from probes.findings import Finding, error, incomplete, warning

MIN_RADIALS = 16
"""D.2.1: 22.5° apart."""

_MAX_FURTHER = 1.1
"""From an antenna to its nearest radial, against its distance from a person: about 2.5 dB."""
_WIDE_GAP_MM = 300.0

Corners = tuple[tuple[Coordinate, Coordinate], ...]


def _encloses(corners_mm: Corners) -> Corners:
    outline_of(corners_mm)
    return corners_mm


Outline = Annotated[Corners, AfterValidator(_encloses)]
RadialCount = Annotated[Count, Field(le=360)]
Height = Annotated[float, Field(strict=True, ge=50, le=3000)]


class Radials(Procedure):
    """Scans a vertical line on each of 16 or more radials about an outline, the first along +x."""

    procedure: Literal["radials"] = "radials"
    outline_mm: Outline | None = None
    """The obstruction's corners [[x, y], ...], in the lab frame. Default: the EUT's footprint."""
    separation_mm: Distance = 0.0
    """From the outline to the lines."""
    count: RadialCount = MIN_RADIALS
    """How many radials: 16 or more."""
    height_mm: Height = BODY_MM
    """Where the lines end. Under 180 cm only beside a metallic obstruction, with a `rationale`."""

    no_averaging: ClassVar[Finding | None] = NEVER_AVERAGED
    no_relaxation: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        if self.count < MIN_RADIALS:
            yield error(
                "D.2.1",
                f"count = {self.count} is too few. Ask for {MIN_RADIALS} or more.",
                "impossible-value",
            )

    def strategy(self, context: ScanContext) -> ScanStrategy:
        free = FreeSpace(context, BESIDE_AN_OBSTRUCTION if self.relaxes(context) else UNRELAXED)
        outline = outline_of(self.outline_mm) if self.outline_mm else context.enclosure.footprint()
        angles = np.arange(self.count) * 360 / self.count
        centre, places = radial_feet(outline, self.separation_mm, angles)
        feet = {}
        for angle, place in zip(angles, places, strict=True):
            name = f"radial {angle:.4g}°"
            try:
                feet[name] = cleared(context, np.append(place, free.lowest_mm), self.height_mm)
            except TooNear as refusal:
                raise refusal.at(side=name) from None
        domain = free.lines(feet, self.height_mm)

        findings = (
            *self._findings(outline, context),
            *_between_lines(context, np.array(list(feet.values())), outline, self.separation_mm),
            *support_findings(domain),
        )
        borders = [z for z in free.zones.borders_mm if z < self.height_mm]
        guides = _guides(outline, centre, list(feet.values()), borders)
        strategy = search_strategy(domain, context, self, feet)
        return replace(strategy, findings=findings, guides_mm=guides)

    def _findings(self, outline: shapely.Polygon, context: ScanContext) -> Iterator[Finding]:
        if self.height_mm < BODY_MM:
            message = (
                f"the radials end at {self.height_mm:g} mm, not at 1800 mm. That is allowed only "
                "beside a metallic obstruction, as the average exposure height"
            )
            if self.rationale.strip():
                yield warning("D.2.1", f"{message}.", "radials-shortened")
            else:
                yield incomplete(
                    "D.2.1", f'{message}, and needs rationale = "...".', "rationale-missing"
                )
        if self.relax and self.height_mm < LEG_MM:
            message = "every radial is relaxed, so another assessment must cover head and torso."
            yield warning("4.4.4", message, "only-relaxed")
        if self.outline_mm and not outline.buffer(1).contains(context.enclosure.footprint()):
            message = (
                "part of the EUT lies outside outline_mm. If people can step on it, assess that."
            )
            yield warning("D.2.1", message, "eut-outside-outline")


def _between_lines(
    context: ScanContext, feet_mm: Floats, outline: shapely.Polygon, separation_mm: float
) -> Iterator[Finding]:
    """D.2.1 asks for enough radials. About a long outline, a source can lie between two."""
    places = shapely.multipoints(feet_mm[:, :2])
    ring = outline.buffer(separation_mm).exterior
    for antenna in context.eut.antennas:
        centre = shapely.Point(context.enclosure.frame.to_parent(antenna.centre_mm)[:2])
        nearest_mm, read_mm = ring.distance(centre), places.distance(centre)
        if read_mm > _MAX_FURTHER * max(nearest_mm, antenna.largest_mm / 2, context.closest_mm):
            message = (
                f'a person can come within {nearest_mm:.0f} mm of the antenna "{antenna.name}", '
                f"but the nearest radial is {read_mm:.0f} mm from it. Raise count."
            )
            yield incomplete("D.2.1", message, "radials-too-sparse")
    gap_mm = np.linalg.norm(feet_mm - np.roll(feet_mm, 1, axis=0), axis=1).max()
    if not context.eut.antennas and gap_mm > _WIDE_GAP_MM:
        message = (
            f"the radials are up to {gap_mm:.0f} mm apart, and a source may lie between two. "
            "Declare the antennas, or raise count."
        )
        yield warning("D.2.1", message, "radials-too-sparse")


def _guides(
    outline: shapely.Polygon, centre_mm: Floats, feet_mm: list[Floats], borders_mm: list[float]
) -> tuple[Floats, ...]:
    """The outline, each radial along the floor, and a ring at each border."""
    spokes = [np.vstack([[*centre_mm, 0], up_from(foot, [0])]) for foot in feet_mm]
    ring = shapely.LinearRing([foot[:2] for foot in feet_mm])
    return (at_height(outline.exterior, 0), *spokes, *(at_height(ring, z) for z in borders_mm))
