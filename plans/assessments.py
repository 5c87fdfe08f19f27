"""Every kind of `[[assessments]]` table that a job may hold."""

from typing import Annotated

from pydantic import Field

from plans.devices.wpt import Wpt
from plans.procedures.points import Points
from plans.procedures.surface import Surface

AnyAssessment = Annotated[Surface | Points | Wpt, Field(discriminator="procedure")]
