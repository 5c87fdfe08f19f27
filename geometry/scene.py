"""All that stands in the lab: the enclosure, the floor, the support and the obstacles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from geometry.antennas import Antenna
from geometry.bodies import Body, Box, ShapedBody
from geometry.enclosure import Enclosure
from geometry.parts import Meshes, Part
from geometry.records import Flag, Floats, Text, Vector

Support = Literal["table", "floor", "wall", "stand", "none"]

_FAR_MM = 1e6
_WALL = "the wall"
FLOOR = Box("the floor", np.array([[-_FAR_MM, -_FAR_MM, -_FAR_MM], [_FAR_MM, _FAR_MM, 0.0]]))


class Obstacle(Part):
    """A box, a cylinder or a mesh that the probe must keep clear of."""

    name: Text = "obstacle"
    """What messages and pictures call it."""
    position_mm: Vector
    """Its bottom centre before it is turned, in the lab frame."""
    metallic: Flag = False
    """Whether it counts against the `no-metal` waiver (5.3.6.1)."""
    on_turntable: Flag | None = None
    """Whether it turns with the EUT. If that is not said, the probe keeps clear either way."""

    def placed(self, meshes: Meshes) -> "PlacedObstacle":
        """The obstacle with its solid."""
        body = self.body(meshes, self.name)
        return PlacedObstacle(self.name, body, self.metallic, self.on_turntable)


@dataclass(frozen=True, eq=False)
class PlacedObstacle:
    """An obstacle as a solid in the lab frame."""

    name: str
    body: ShapedBody
    metallic: bool
    on_turntable: bool | None


def table_under(bounds_mm: Floats, size_mm: tuple[float, float], thickness_mm: float | None) -> Box:
    """D.5.1: a table with its edge under the EUT's front. It is solid unless its top is given."""
    low, high = bounds_mm
    centre_x = (low[0] + high[0]) / 2
    half_width = max(size_mm[0], high[0] - low[0]) / 2
    back = max(low[1] + size_mm[1], high[1])
    underside = 0.0 if thickness_mm is None else low[2] - thickness_mm
    corners = [[centre_x - half_width, low[1], underside], [centre_x + half_width, back, low[2]]]
    return Box("the table", np.array(corners))


def stand_under(bounds_mm: Floats, size_mm: tuple[float, float] | None) -> Box:
    """A post from the floor to the EUT; by default as wide and as deep as the EUT itself."""
    low, high = bounds_mm
    width, depth = size_mm or (high - low)[:2]
    return Box.standing("the stand", [width, depth, low[2]], [*(low + high)[:2] / 2, 0.0])


def wall_behind(bounds_mm: Floats) -> Box:
    """D.4: a wall against the EUT's back, with no way round it."""
    corners = [[-_FAR_MM, bounds_mm[1, 1], 0.0], [_FAR_MM, _FAR_MM, _FAR_MM]]
    return Box(_WALL, np.array(corners))


@dataclass(frozen=True, eq=False)
class Scene:
    """All that the probe could touch in one set-up: enclosure, support, floor and obstacles."""

    enclosure: Enclosure
    support: Box | None = None
    obstacles: tuple[PlacedObstacle, ...] = ()
    residual_mm: float = 0.0
    """How far the EUT may be from where the scene has it. It is added to the clearance."""
    windings: tuple[Body, ...] = ()
    """The declared antennas within the enclosure. The probe may be able to get into that."""
    outside_mm: Mapping[Antenna, float] = field(default_factory=dict)
    """The declared antennas that lie outside what the job gives as the enclosure, and how far."""

    @property
    def ground(self) -> tuple[Box, ...]:
        """The floor and the support."""
        return (FLOOR,) if self.support is None else (FLOOR, self.support)

    @property
    def against_wall(self) -> bool:
        """Whether the support is a wall."""
        return self.support is not None and self.support.name == _WALL

    @property
    def on_floor(self) -> bool:
        """Whether the enclosure reaches down to the floor."""
        return bool(self.enclosure.bounds_mm[0, 2] < 1)

    @property
    def eut_bodies(self) -> tuple[Body, ...]:
        """The solids that make up the EUT."""
        return (self.enclosure, *self.enclosure.lids, *self.windings)

    @property
    def bodies(self) -> tuple[Body, ...]:
        """Every solid in it."""
        obstacles = (obstacle.body for obstacle in self.obstacles)
        return (*self.eut_bodies, *self.ground, *obstacles)

    @property
    def clutter_mm(self) -> Floats:
        """(2, 3): the bounds of the enclosure and the obstacles together."""
        bounds = [
            self.enclosure.bounds_mm,
            *(obstacle.body.bounds_mm for obstacle in self.obstacles),
        ]
        return np.array([np.min(bounds, axis=(0, 1)), np.max(bounds, axis=(0, 1))])
