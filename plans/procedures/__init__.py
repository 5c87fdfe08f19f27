"""The procedures and device types that a job's `procedure` key can name."""

from typing import Annotated

from pydantic import Field

from plans.procedures.points import Points
from plans.procedures.surface import Surface

AnyAssessment = Annotated[Surface | Points, Field(discriminator="procedure")]
