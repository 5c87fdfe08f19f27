"""C.2.2: a client of a charger, and where it lies."""

from collections.abc import Iterator
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import model_validator

from geometry.contact import Contact, laid_against
from geometry.frames import UP, angles_deg, rotation_matrix, unit
from geometry.parts import UNTURNED, ShapeKeys
from geometry.records import Floats, Text, Vector, vector
from geometry.windings import ON_THE_SKIN_MM
from plans.model.eut import Addition, Eut
from probes.findings import Finding, info, warning

_OFF_THE_SKIN_MM = 5.0
_ROUNDING_MM = 1e-3
_INTO_THE_SUPPORT = 0.7
"""An antenna faces its support if this much of its normal points there."""
_SUPPORT_SIDES = {"table": -UP, "floor": -UP, "stand": -UP, "wall": np.array([0.0, 1.0, 0.0])}

_contacts: WeakKeyDictionary[Eut, dict["Client", Contact]] = WeakKeyDictionary()


class Client(ShapeKeys):
    """A device that the source charges. Without a shape, the EUT's own must include it."""

    name: Text = "client"
    """What the results call it."""
    position_mm: Vector | None = None
    """Its bottom centre when aligned, in the EUT frame. Default: on the skin, over antenna 1."""
    rotation_deg: Vector | None = None
    """Turns it about its `position_mm`. Default: none or, with no position, flat on the skin."""

    def _needs_shape(self) -> bool:
        return False

    @model_validator(mode="after")
    def _turns_a_shape(self) -> Self:
        if self.rotation_deg and not self.has_shape:
            raise ValueError("rotation_deg needs a shape; add box_mm, cylinder_mm or mesh")
        return self

    def at(self, eut: Eut, displacement_mm: Vector = (0.0, 0.0, 0.0)) -> tuple[Addition, ...]:
        """The client at that displacement, or nothing if it has no shape."""
        if not self.has_shape:
            return ()
        aligned_mm, rotation_deg = self._aligned(eut)
        position_mm = np.add(aligned_mm, displacement_mm)
        if eut.rests:  # No displacement takes it into the support.
            position_mm[2] = max(position_mm[2], min(aligned_mm[2], eut.foot_mm()))
        place = {"position_mm": vector(position_mm), "rotation_deg": rotation_deg}
        return (Addition.model_validate(self.shape_keys | place),)

    def findings(self, eut: Eut) -> Iterator[Finding]:
        """What is doubtful about its shape and its place."""
        named = f'the client "{self.name}"'
        if not self.has_shape:
            message = (
                f"{named} has no box_mm, cylinder_mm or mesh, so the probe keeps clear of it only "
                "if the EUT's own shape includes it, wherever it lies."
            )
            yield warning("C.2.2", message, "client-shape-unknown")
            return
        (aligned,) = self.at(eut)
        if self.position_mm is None:
            yield from self._placing_findings(eut, aligned)
        body = aligned.body(eut.meshes)
        around_mm = ON_THE_SKIN_MM * np.vstack([np.eye(3), -np.eye(3)])
        for antenna in eut.keys.antennas:
            if not body.distance(antenna.centre_mm + around_mm).any():
                message = (
                    f'{named} takes up the place of the antenna "{antenna.name}". The result '
                    "holds only if the client fills all of its shape, since no field is assessed "
                    "within that."
                )
                remedy = (
                    "For a client that leans, give its true size, and rotation_deg or no "
                    "position_mm."
                )
                yield warning("C.2.2", message, "client-holds-antenna", remedy)

    def _aligned(self, eut: Eut) -> tuple[Vector, Vector]:
        """Its position and its rotation."""
        if self.position_mm is not None:
            return self.position_mm, self.rotation_deg or UNTURNED
        frame = self._contact(eut).frame
        # Stored runs are matched by their additions, so rounding must not move one that is on top.
        on_top_mm = np.append(_charging_spot(eut)[0][:2], eut.shape.bounds_mm[1, 2])
        is_there = np.abs(frame.origin_mm - on_top_mm) < _ROUNDING_MM
        position_mm = np.where(is_there, on_top_mm, frame.origin_mm.round(6) + 0.0)
        return vector(position_mm), angles_deg(frame.rotation)

    def _placing_findings(self, eut: Eut, aligned: Addition) -> Iterator[Finding]:
        place = ", ".join(f"{mm:z.1f}" for mm in aligned.position_mm)
        if (gap_mm := self._contact(eut).gap_mm) > _OFF_THE_SKIN_MM:
            message = (
                f'the client "{self.name}" is taken to rest on a raised part of the EUT, at '
                f"[{place}], which leaves it {gap_mm:.3g} mm off the skin over the antenna."
            )
            remedy = "If it lies nearer, give its position_mm and rotation_deg."
            yield warning("C.2.2", message, "client-off-the-skin", remedy)
        elif _charging_spot(eut)[1][2] < 1:
            angles = ", ".join(f"{angle:z.1f}" for angle in aligned.rotation_deg)
            message = (
                f'the client "{self.name}" lies against the skin, with position_mm = [{place}] '
                f"and rotation_deg = [{angles}]."
            )
            yield info("C.2.2", message, "client-placed", "Check that in plan.png.")

    def _contact(self, eut: Eut) -> Contact:
        known = _contacts.setdefault(eut, {})
        if self not in known:
            known[self] = laid_against(
                self.upright(eut.meshes).shape,
                eut.skin,
                *_charging_spot(eut),
                None if self.rotation_deg is None else rotation_matrix(self.rotation_deg),
                eut.foot_mm() if eut.rests else -np.inf,
            )
        return known[self]


def _charging_spot(eut: Eut) -> tuple[Floats, Floats]:
    """The first antenna's centre, and the way that it faces, unless the support is there."""
    if not eut.keys.antennas:
        return np.zeros(3), UP
    antenna = eut.keys.antennas[0]
    normal, support = unit(antenna.normal), _SUPPORT_SIDES.get(eut.keys.support, np.zeros(3))
    return np.array(antenna.centre_mm), -normal if normal @ support > _INTO_THE_SUPPORT else normal
