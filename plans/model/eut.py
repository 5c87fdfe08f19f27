"""The EUT, the ways that it can be set up, and the scene that each gives."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from geometry.antennas import Antenna
from geometry.bodies import Box, MeshBody, ShapedBody
from geometry.enclosure import Enclosure
from geometry.frames import Frame, angles_deg, rotation_matrix
from geometry.parts import UNTURNED, Meshes, Part
from geometry.records import (
    Distance,
    Flag,
    Floats,
    Length,
    Mask,
    Record,
    Text,
    Vector,
    vector,
)
from geometry.scene import FLOOR, Obstacle, Scene, Support, stand_under, table_under, wall_behind
from geometry.shapes import Shape, joined
from geometry.windings import ON_THE_SKIN_MM, covered_winding_of, exposed_mm, points_on, winding_of

MAX_LISTED = 1000
"""The most that a job may list of antennas, added parts, obstacles, and the like."""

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


class Addition(Part):
    """A part that counts as the enclosure, such as a phone lying on a charger."""

    name: str = ""
    """What the pictures and the brief call it."""
    position_mm: Vector
    """Its bottom centre before it is turned, in the EUT frame."""


Additions = Annotated[tuple[Addition, ...], Field(max_length=MAX_LISTED)]
Obstacles = Annotated[tuple[Obstacle, ...], Field(max_length=MAX_LISTED)]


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
    additions: Additions = ()
    """Parts that every configuration has, and its shape lacks. They do not move the EUT frame."""
    antennas: Annotated[tuple[Antenna, ...], Field(max_length=MAX_LISTED)] = ()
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
    additions: Additions = ()
    """Parts that only this configuration's enclosure has."""
    obstacles: Obstacles = ()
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
    """The height of the EUT frame's origin, before it is turned."""
    support: Support | None = None
    without_eut: bool = False
    """Leaves only the configuration's additions, as when a vehicle has driven off its pad."""


AS_IT_STANDS = Placement()
PLAIN = Configuration(name="")


@dataclass(frozen=True, eq=False)
class Eut:
    """The equipment under test: its keys, its shape, and the obstacles near it."""

    keys: EutKeys
    shape: Shape
    """In the EUT frame, without any addition."""
    obstacles: tuple[Obstacle, ...] = ()
    position_tolerance_mm: float = 0.0
    close_pass: bool = False
    """Whether any assessment has one. Every move then keeps the position tolerance clear too."""
    meshes: Meshes = field(default_factory=dict)
    """Those of the job's additions, clients and obstacles."""

    @cached_property
    def whole(self) -> Shape:
        """Its shape with the parts that every configuration has, in the EUT frame."""
        added = self.shapes_of(self.keys.additions)
        return joined([self.shape, *added]) if added else self.shape

    @cached_property
    def skin(self) -> MeshBody:
        """`whole`, as a body."""
        return MeshBody("", self.whole)

    def shapes_of(self, parts: Iterable[Part]) -> list[Shape]:
        """The triangles of each of these parts."""
        return [part.shape(self.meshes) for part in parts]

    @property
    def rests(self) -> bool:
        """Whether it stands on its support, as the job has it."""
        return self.keys.support in ("table", "floor", "stand")

    def foot_mm(self, configuration: Configuration = PLAIN) -> float:
        """The height in the EUT frame at which it rests on its support.

        An upright part under it carries it. The corner of a leaning one is taken to be sunk in,
        so that the support is never lower than the true one.
        """
        parts = (*self.keys.additions, *configuration.additions)
        return min([0.0, *(part.position_mm[2] for part in parts if part.is_upright)])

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

    def covered_antennas(self, configuration: Configuration) -> tuple[Antenna, ...]:
        """Those with a part of that configuration before or behind them, such as a client."""
        parts = [addition.body(self.meshes) for addition in configuration.additions]
        antennas = self.keys_in(configuration).antennas
        return tuple(one for one in antennas if any(_lies_over(part, one) for part in parts))

    def frame(
        self,
        placement: Placement = AS_IT_STANDS,
        configuration: Configuration = PLAIN,
        *,
        as_drawn: bool = False,
    ) -> Frame:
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
        turn = Frame(rotation=rotation_matrix(placement.rotation_deg))
        shift_mm = -self.shape.moved(turn).bottom_centre_mm
        if any(placement.rotation_deg):  # It then rests on whatever has come to lie lowest.
            shapes = [self.whole, *self.shapes_of(configuration.additions)]
            lowest_mm = min(shape.moved(turn).bounds_mm[0, 2] for shape in shapes)
            shift_mm[2] = self.foot_mm(configuration) - lowest_mm
        return Frame(shift_mm, turn.rotation).then(spot)

    def scene(self, placement: Placement, configuration: Configuration) -> Scene:
        """The enclosure, antennas, support and obstacles in that placement and configuration."""
        frame = self.frame(placement, configuration)
        added = self.shapes_of(configuration.additions)
        shape = joined(added if placement.without_eut else [self.whole, *added])
        enclosure = Enclosure(shape, frame)
        support = self._support_in(placement, configuration, enclosure)
        ground, within = (FLOOR, support or FLOOR), Box("", shape.bounds_mm)
        outside_mm, in_the_open, windings = {}, [], []
        for antenna in self.keys_in(configuration).antennas:
            beyond_mm = within.distance(points_on(antenna))
            if placement.without_eut and beyond_mm.min() > 0:
                continue  # It has left with the EUT.
            if open_mm := exposed_mm(antenna, frame, enclosure, ground):
                in_the_open.append(covered_winding_of(antenna))
            else:
                windings.append(MeshBody(antenna.name, winding_of(antenna).moved(frame)))
            if (apart_mm := max(open_mm, float(beyond_mm.max()))) > ON_THE_SKIN_MM:
                outside_mm[antenna] = apart_mm
        if in_the_open:
            enclosure = Enclosure(joined([shape, *in_the_open]), frame)
        residual_mm = self.keys.located.residual_mm if self.keys.located else 0.0
        residual_mm = max(residual_mm, self.position_tolerance_mm if self.close_pass else 0.0)
        obstacles = (one.placed(self.meshes) for one in self.obstacles + configuration.obstacles)
        return Scene(enclosure, support, tuple(obstacles), residual_mm, tuple(windings), outside_mm)

    def _support_in(
        self, placement: Placement, configuration: Configuration, enclosure: Enclosure
    ) -> Box | None:
        bounds = self.whole.moved(enclosure.frame).bounds_mm
        bounds[0, 2] = enclosure.bounds_mm[0, 2]
        if not any(placement.rotation_deg) and not placement.without_eut:
            parts = (*self.keys.additions, *configuration.additions)
            upright = self.shapes_of(part for part in parts if part.is_upright)
            bounds[0, 2] = joined([self.shape, *upright]).moved(enclosure.frame).bounds_mm[0, 2]
        match self.support(placement):
            case "table":
                # An EUT that was found further back has not taken the table's edge with it.
                drawn = self.whole.moved(self.frame(placement, as_drawn=True)).bounds_mm
                bounds[0, 1] = min(bounds[0, 1], drawn[0, 1])
                return table_under(bounds, self.keys.table_mm, self.keys.table_thickness_mm)
            case "stand":
                return stand_under(bounds, self.keys.stand_mm)
            case "wall":
                return wall_behind(bounds)
        return None


def _lies_over(part: ShapedBody, antenna: Antenna) -> bool:
    """Whether a part lies before or behind an antenna, and does not hold it."""
    if part.distance(np.array([antenna.centre_mm]))[0] == 0:
        return False
    heights_mm = np.linspace(-1, 1, 81) * antenna.largest_mm
    along_mm = np.outer(heights_mm, antenna.frame.rotation[:, 2])
    over_mm = (antenna.outline(16)[:, None] + along_mm).reshape(-1, 3)
    return bool((part.distance(over_mm) <= _ON_THE_BLOCK_MM).any())


class Exclusion(Record):
    """A region that no person can get to, and that is therefore not scanned."""

    box_mm: tuple[Length, Length, Length]
    """Its size along x, y and z."""
    position_mm: Vector
    """Its bottom centre before it is turned, in the lab frame."""
    rotation_deg: Vector = UNTURNED
    """Turns it about its `position_mm`, about the fixed x, y and z axes in turn."""
    rationale: Text
    """Why it may be left out. The brief repeats it."""

    @property
    def body(self) -> ShapedBody:
        """The solid box, in the lab frame."""
        return self._part.body({})

    def moved(self, frame: Frame) -> "Exclusion":
        """The same region, carried from `frame` into that frame's parent."""
        moved = self._part.frame.then(frame)
        keys = {"position_mm": vector(moved.origin_mm), "rotation_deg": angles_deg(moved.rotation)}
        return self.model_copy(update=keys)

    @property
    def _part(self) -> Part:
        return Part(
            box_mm=self.box_mm, position_mm=self.position_mm, rotation_deg=self.rotation_deg
        )
