"""B.3 and D.1.1: the maximum before a loop antenna, and the average of H over a torso."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from geometry.antennas import Antenna
from geometry.enclosure import SIDE_DIRECTIONS, SIDES, Enclosure, Side
from geometry.frames import Frame
from geometry.outlines import aisles_mm
from geometry.records import Flag, Floats, Mask, Text
from plans.domains.surface import surface_domain
from plans.model.eut import Eut, EutKeys
from plans.procedures.averages import maximum_stands
from plans.procedures.lines import NEVER_AVERAGED, is_floor_mounted
from plans.procedures.strategy import ScanStrategy
from plans.procedures.surface import FollowUp, SurfaceProcedure
from plans.procedures.torso_plane import TorsoPlane
from plans.routing.context import Access, ScanContext
from plans.rules.limb_zones import LEG_MM
from probes.findings import Finding, Refused, error

_FACING = np.sqrt(0.5) - 1e-9

_NARROWEST_AISLE_MM = 200.0
"""Nobody walks through less."""

_SHARED_MM = 100.0
"""Antennas that are about as near to a place, such as two in one panel, both answer for it."""


def faces(antenna: Antenna, side: Side) -> bool:
    """Whether that side of the EUT lies before or behind the antenna's aperture."""
    return bool(abs(antenna.frame.rotation[:, 2] @ SIDE_DIRECTIONS[SIDES.index(side)]) >= _FACING)


def refuse_closed_aisles(enclosure: Enclosure, separation_mm: float) -> None:
    """4.2: the evaluation surface would bridge an aisle this narrow, and leave it unscanned."""
    for width_mm in aisles_mm(enclosure, min(LEG_MM, enclosure.bounds_mm[:, 2].mean())):
        if _NARROWEST_AISLE_MM <= width_mm <= 2 * separation_mm:
            message = (
                f"in an aisle {width_mm:.0f} mm wide, nobody can keep {separation_mm:g} mm from "
                "both sides. Use a separation_mm under half its width."
            )
            raise Refused(error("4.2", message, "no-room"))


class TorsoGrid(SurfaceProcedure):
    """Finds the maximum before a loop antenna, and can average H over a torso's area there."""

    procedure: Literal["torso-grid"] = "torso-grid"
    antenna: Text | None = None
    """The name of one of `[[eut.antennas]]`. Default: the only one."""
    side: Side | None = None
    """The side that the person is on. Default: the one that the antenna's normal points to."""
    floor_standing: Flag | None = None
    """Keeps the grid 85 cm above the floor (D.1.1), as it always is for an EUT on the floor."""

    no_averaging: ClassVar[Finding | None] = None

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        names = [antenna.name for antenna in eut.keys.antennas]
        if not names:
            yield error(
                "B.3",
                "the grid is sized to an antenna. Declare it under [[eut.antennas]].",
                "missing-key",
            )
        elif len(chosen := self._chosen(eut.keys)) != 1:
            known = ", ".join(f'"{name}"' for name in names)
            message = f"antenna must name exactly one of {known}. Give each antenna its own name."
            yield error("B.3", message, "impossible-value")
        elif not faces(chosen[0], side := self._side(chosen[0])):
            options = " or ".join(f'"{other}"' for other in SIDES if faces(chosen[0], other))
            message = f'the grid is parallel to the aperture, and the side "{side}" is not.'
            yield error(
                "B.3",
                f"{message} Use {options or 'surface'}, or check the antenna's normal.",
                "impossible-value",
            )
        if self.average and is_floor_mounted(eut):
            yield NEVER_AVERAGED
        if self.average and "H" not in self.fields:
            yield error(
                "B.3", "only H is averaged on a grid. For E, use vertical-line.", "conflicting-keys"
            )

    def strategy(self, context: ScanContext) -> ScanStrategy:
        (antenna,) = self._chosen(context.eut)
        side, d_meas_mm = self._side(antenna), self.d_meas_mm(context)
        refuse_closed_aisles(context.enclosure, self.separation_mm)
        rivals = [antenna for antenna in context.eut.antennas if faces(antenna, side)]

        def before_it(points_mm: Floats) -> Mask:
            """Antennas share a side between them, each taking what is nearest to it."""
            points = context.enclosure.frame.from_parent(points_mm)
            nearest = np.min([_from_aperture(rival, points) for rival in rivals], axis=0)
            return np.asarray(_from_aperture(antenna, points) <= nearest + _SHARED_MM)

        domain = surface_domain(context, d_meas_mm, [side], within=before_it)
        if np.all(domain.nodes.access == Access.OUTSIDE):
            domain = surface_domain(context, d_meas_mm, [side])
        follow_up = FollowUp()
        if self.average and context.probe.field == "H" and domain.nodes.reached.any():
            if self.is_fitted(context):
                follow_up = FollowUp(
                    findings=(maximum_stands("5.3.1", side, "a fit gives no average"),)
                )
            else:
                on_floor = context.eut.support == "floor" or context.scene.on_floor
                stands = on_floor or bool(self.floor_standing)
                frame = _facing_out(antenna.frame.then(context.enclosure.frame), context, side)
                extents = np.array(antenna.extents_mm)
                follow_up = TorsoPlane(
                    context, domain, side, frame, extents, d_meas_mm, stands
                ).follow_up()
        return self.surface_strategy(context, domain, [side], follow_up)

    def side_for(self, eut: EutKeys) -> Side:
        """The side that it scans."""
        return self._side(self._chosen(eut)[0])

    def _chosen(self, eut: EutKeys) -> list[Antenna]:
        return [antenna for antenna in eut.antennas if self.antenna in (None, antenna.name)]

    def _side(self, antenna: Antenna) -> Side:
        return self.side or SIDES[int(np.argmax(SIDE_DIRECTIONS @ antenna.normal))]


def _from_aperture(antenna: Antenna, points_mm: Floats) -> Floats:
    """The distance from points (n, 3) of the EUT frame to the rectangle that holds the loop."""
    half = np.append(antenna.extents_mm, 0) / 2
    local = antenna.frame.from_parent(points_mm)
    return np.asarray(np.linalg.norm(local - np.clip(local, -half, half), axis=1))


def _facing_out(frame: Frame, context: ScanContext, side: Side) -> Frame:
    """The antenna's frame, turned so that z points to `side` and y does not point down."""
    outward = 1 if frame.rotation[:, 2] @ context.enclosure.direction_of(side) > 0 else -1
    upward = -1 if frame.rotation[2, 1] < -1e-9 else 1
    return Frame(frame.origin_mm, frame.rotation * [outward * upward, upward, outward])
