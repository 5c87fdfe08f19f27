"""The EUT, the ways that it can be set up, and the scene that each gives."""

from dataclasses import dataclass

import numpy as np

from geometry.antennas import Antenna
from geometry.bodies import Box
from geometry.enclosure import Enclosure
from geometry.frames import Frame, rotation_matrix
from geometry.records import Distance, Flag, Floats, Length, Mask, Record, Text, Vector, vector
from geometry.scene import Obstacle, Scene, Support, stand_under, table_under, wall_behind
from geometry.shapes import Shape, joined

TABLE_HEIGHT_MM = 800.0
"""D.5.1."""

_PLACED_BY_HAND_MM = 2.0
_ON_THE_BLOCK_MM = 1.0


class Located(Record):
    """Where `nsscan rig locate` found the EUT. It takes the place of `position_mm`."""

    position_mm: Vector
    """Where the EUT frame's origin is."""
    rotation_deg: Vector
    """How the EUT frame is turned, about the fixed x, y and z axes in turn."""
    residual_mm: Distance
    """The largest miss of the fit. It is added to the clearance."""


class EutKeys(Record):
    """The keys of `[eut]` that bear on where the probe may go."""

    name: Text
    """What the results call it."""
    position_mm: Vector | None = None
    """Where the EUT frame's origin stands. Default: [0, 0, 800], or [0, 0, 0] on the floor."""
    support: Support = "table"
    """What holds it. It stands at a table's front edge, and has a wall against its back."""
    table_mm: tuple[Length, Length] = (1500.0, 1000.0)
    """The table's width and depth."""
    table_thickness_mm: Length | None = None
    """The table top's thickness. Unless it is given, the probe never goes under the table."""
    stand_mm: tuple[Length, Length] | None = None
    """The stand's width and depth. Default: the EUT's own."""
    antennas: tuple[Antenna, ...] = ()
    """The active antennas, in the EUT frame."""
    metallic: Flag = False
    """Whether the enclosure counts as metal for the `no-metal` waiver."""
    all_metal_declared: Flag = False
    """States that all metal, in or near the EUT, is listed as a metallic obstacle."""
    position_tolerance_mm: Distance | None = None
    """How far the skin may be from where the job says. It widens a fit by about 1 dB a millimetre.

    Default: the residual of `[eut.located]`; else 0 on a simulated stage and 2 on a real one.
    """
    located: Located | None = None

    def tolerance_mm(self, *, simulated_stage: bool) -> float:
        """`position_tolerance_mm`, or its default."""
        if self.position_tolerance_mm is not None:
            return self.position_tolerance_mm
        if self.located:
            return self.located.residual_mm
        return 0.0 if simulated_stage else _PLACED_BY_HAND_MM


class Block(Record):
    """A box that moves with the EUT."""

    box_mm: tuple[Length, Length, Length]
    """Its size along x, y and z."""
    position_mm: Vector
    """Its bottom centre, in the EUT frame."""

    @property
    def body(self) -> Box:
        """The solid box, in the EUT frame."""
        return Box.standing("", self.box_mm, self.position_mm)

    def holds(self, point_mm: Vector) -> bool:
        """Whether a point of the EUT frame lies in the box."""
        return bool(self.body.distance(np.array([point_mm]))[0] == 0)

    def covers(self, skin_mm: Floats) -> Mask:
        """Which points (n, 3) of the enclosure's skin, in the EUT frame, count as in the box."""
        return self.body.distance(skin_mm) <= _ON_THE_BLOCK_MM


class Addition(Block):
    """A box that counts as part of the enclosure, such as a phone lying on a charger."""


class Configuration(Record):
    """One way of running the EUT. Configurations are alternatives: the worst one counts."""

    name: str
    """What the results call it."""
    prompt: str = ""
    """What the operator must do to set it up."""
    transmitter: str = ""
    """Names the transmitter that runs alone in it. Ratios of different transmitters add (5.5)."""
    variant_of: str = ""
    """In a simulation, one without sources of its own has those of the configuration named here."""
    additions: tuple[Addition, ...] = ()
    """Boxes that only this configuration's enclosure has."""
    obstacles: tuple[Obstacle, ...] = ()
    """Obstacles that only this configuration has."""
    antenna_centres_mm: tuple[Vector, ...] = ()
    """If it moves an antenna: the centre of each of `[[eut.antennas]]`, in their order."""

    def plain(self) -> "Configuration":
        """The same without what a job adds to it: simulated sources, which no plan may see."""
        return Configuration(**{key: getattr(self, key) for key in Configuration.model_fields})


class Placement(Record):
    """How a procedure wants the EUT to stand, where that differs from the job."""

    name: str = ""
    prompt: str = ""
    rotation_deg: Vector = (0.0, 0.0, 0.0)
    """About the fixed x, y and z axes in turn. It then stands on the same spot again."""
    height_mm: float | None = None
    """The height of its lowest point."""
    support: Support | None = None
    without_eut: bool = False
    """Leaves only the configuration's additions, as when a vehicle has driven off its pad."""


AS_IT_STANDS = Placement()


@dataclass(frozen=True, eq=False)
class Eut:
    """The equipment under test: its keys, its shape, and the obstacles near it."""

    keys: EutKeys
    shape: Shape
    """In the EUT frame."""
    obstacles: tuple[Obstacle, ...] = ()
    position_tolerance_mm: float = 0.0
    close_pass: bool = False
    """Whether any assessment has one. Every move then keeps the position tolerance clear too."""

    def support(self, placement: Placement) -> Support:
        """What holds the EUT in that placement."""
        return placement.support or self.keys.support

    def keys_in(self, configuration: Configuration) -> EutKeys:
        """The EUT's keys, with the antennas where that configuration has them."""
        if not configuration.antenna_centres_mm:
            return self.keys
        pairs = zip(self.keys.antennas, configuration.antenna_centres_mm, strict=True)
        moved = tuple(antenna.model_copy(update={"centre_mm": centre}) for antenna, centre in pairs)
        return self.keys.model_copy(update={"antennas": moved})

    def frame(self, placement: Placement = AS_IT_STANDS, *, as_drawn: bool = False) -> Frame:
        """The EUT frame in the lab; `as_drawn` leaves out what `rig locate` found."""
        keys = self.keys
        default = (0.0, 0.0, 0.0 if keys.support == "floor" else TABLE_HEIGHT_MM)
        spot = Frame(np.array(keys.position_mm or default))
        if keys.located is not None and not as_drawn:
            spot = Frame(
                np.array(keys.located.position_mm), rotation_matrix(keys.located.rotation_deg)
            )
        if placement.height_mm is not None:
            spot = Frame(np.append(spot.origin_mm[:2], placement.height_mm), spot.rotation)
        rotation = rotation_matrix(placement.rotation_deg)
        turned = self.shape.moved(Frame(rotation=rotation))
        return Frame(-turned.bottom_centre_mm, rotation).then(spot)

    def scene(self, placement: Placement, configuration: Configuration) -> Scene:
        """The enclosure, support and obstacles in that placement and configuration."""
        keys = self.keys
        frame = self.frame(placement)
        added = [addition.body.shape for addition in configuration.additions]
        enclosure = Enclosure(
            joined(added if placement.without_eut else [self.shape, *added]), frame
        )
        bounds = self.shape.moved(frame).bounds_mm
        bounds[0, 2] = enclosure.bounds_mm[0, 2]
        support = None
        match self.support(placement):
            case "table":
                # An EUT that was found further back has not taken the table's edge with it.
                drawn = self.shape.moved(self.frame(placement, as_drawn=True)).bounds_mm
                bounds[0, 1] = min(bounds[0, 1], drawn[0, 1])
                support = table_under(bounds, keys.table_mm, keys.table_thickness_mm)
            case "stand":
                support = stand_under(bounds, keys.stand_mm)
            case "wall":
                support = wall_behind(bounds)
        residual_mm = keys.located.residual_mm if keys.located else 0.0
        residual_mm = max(residual_mm, self.position_tolerance_mm if self.close_pass else 0.0)
        return Scene(enclosure, support, self.obstacles + configuration.obstacles, residual_mm)


class Exclusion(Record):
    """A region that no person can get to, and that is therefore not scanned."""

    box_mm: tuple[Length, Length, Length]
    """Its size along x, y and z."""
    position_mm: Vector
    """Its bottom centre, in the lab frame."""
    rationale: Text
    """Why it may be left out. The brief repeats it."""

    @property
    def body(self) -> Box:
        """The solid box, in the lab frame."""
        return Box.standing("", self.box_mm, self.position_mm)

    def moved(self, frame: Frame) -> "Exclusion":
        """The same region after a motion that turns it by right angles."""
        shape = self.body.shape.moved(frame)
        keys = {"box_mm": vector(shape.extents_mm), "position_mm": vector(shape.bottom_centre_mm)}
        return self.model_copy(update=keys)
