"""What every `[[assessments]]` table has, and how one breaks down into parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field

from geometry.records import Flag, Text
from plans.bench import Bench, Exclusion
from plans.eut import AS_IT_STANDS, Configuration, Eut, Placement
from plans.placement import Waiver
from plans.search.dialogue import SearchSettings
from plans.task import Task
from probes.limits import FieldName

_Item = TypeVar("_Item")
Choices = Annotated[
    tuple[_Item, ...],
    Field(min_length=1),
    AfterValidator(lambda items: tuple(dict.fromkeys(items))),
]
"""One or more, each counted once."""


class Assessment(SearchSettings):
    """The keys that all procedures and device types share."""

    name: Text
    """What the results call it."""
    procedure: str
    fields: Choices[FieldName] = ("E", "H")
    """The fields to measure. A job passes only if it measures both (5.4.1)."""
    waiver: Waiver | None = None
    """Claims an exception to `d_meas ≥ 1.7·D_p` (5.3.6.1), which the product then verifies."""
    rationale: str = ""
    """Why the separation, the averaging or the relaxation is right. The brief repeats it."""
    exclude: tuple[Exclusion, ...] = ()
    configurations: Choices[Text] | None = None
    """The names of the job's configurations to assess. Default: all of them."""
    by_hand: Literal["never", "beyond-reach", "always"] = "never"
    """Whether the operator holds the probe; `beyond-reach`, for parts too large for the stage."""
    sar: Flag = False
    """Also reports the SAR-based ratio, which the probes must then be sensitive enough for."""

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list["Part"]:
        """The procedures to run, each with the EUT set up in one way. May raise `Refused`."""
        raise NotImplementedError


class Procedure(Assessment):
    """An assessment that scans by itself. A device type is one that only has parts."""

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list["Part"]:
        return [Part(self, configuration, placement) for configuration in configurations]

    def task(self, bench: Bench) -> Task:
        """The dialogue for one probe. May raise `Refused`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Part:
    procedure: Procedure
    configuration: Configuration
    placement: Placement = AS_IT_STANDS
    name: str = ""
    """Tells it from the assessment's other parts, such as "legs"."""
