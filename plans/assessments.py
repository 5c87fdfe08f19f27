"""Every kind of `[[assessments]]` table that a job may hold."""

from typing import Annotated

from pydantic import Field

from plans.devices.ev import Ev
from plans.devices.floor_mounted import FloorMounted
from plans.devices.floor_standing import FloorStanding
from plans.devices.hand_held import HandHeld
from plans.devices.table_top import TableTop
from plans.devices.wall_mounted import WallMounted
from plans.devices.wpt import Wpt
from plans.procedures.points import Points
from plans.procedures.radials import Radials
from plans.procedures.surface import Surface
from plans.procedures.torso_grid import TorsoGrid
from plans.procedures.vertical_line import VerticalLine

_Procedures = Surface | Points | VerticalLine | TorsoGrid | Radials
_Devices = TableTop | WallMounted | HandHeld | FloorStanding | FloorMounted | Wpt | Ev

AnyAssessment = Annotated[_Procedures | _Devices, Field(discriminator="procedure")]
