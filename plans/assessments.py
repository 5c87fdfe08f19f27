"""Every kind of `[[assessments]]` table that a job may hold."""

from typing import Annotated

from pydantic import Field

from plans.eut_types.ev import Ev
from plans.eut_types.floor_mounted import FloorMounted
from plans.eut_types.floor_standing import FloorStanding
from plans.eut_types.hand_held import HandHeld
from plans.eut_types.table_top import TableTop
from plans.eut_types.wall_mounted import WallMounted
from plans.eut_types.wpt import Wpt
from plans.procedures.points import Points
from plans.procedures.radials import Radials
from plans.procedures.surface import Surface
from plans.procedures.torso_grid import TorsoGrid
from plans.procedures.vertical_line import VerticalLine

_Procedures = Surface | Points | VerticalLine | TorsoGrid | Radials
_EutTypes = TableTop | WallMounted | HandHeld | FloorStanding | FloorMounted | Wpt | Ev

AnyAssessment = Annotated[_Procedures | _EutTypes, Field(discriminator="procedure")]
