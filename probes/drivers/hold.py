"""The types of the keys that say how long a receiver observes."""

from typing import Annotated

from pydantic import Field

from probes.standard.limits import FINAL_READING_S

Hold = Annotated[float, Field(strict=True, ge=FINAL_READING_S, le=3600)]
SurveyTime = Annotated[float, Field(strict=True, ge=0.001, le=3600)]
