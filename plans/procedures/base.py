"""What every `[[assessments]]` table has, and how one breaks down into parts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, TypeVar

from pydantic import AfterValidator, Field

from geometry.enclosure import Side
from geometry.records import Flag, Text
from plans.model.eut import AS_IT_STANDS, Configuration, Eut, Exclusion, Placement
from plans.model.task_info import Waiver
from plans.procedures.strategy import ScanStrategy
from plans.routing.context import ScanContext
from plans.search.protocol import SearchSettings
from probes.findings import Finding, Refused, error
from probes.standard.limits import FieldName

_Item = TypeVar("_Item")
_Name = TypeVar("_Name", bound=str)
Choices = Annotated[
    tuple[_Item, ...],
    Field(min_length=1),
    AfterValidator(lambda items: tuple(dict.fromkeys(items))),
]
"""One or more, each counted once."""


class Assessment(SearchSettings):
    """The keys that all procedures and EUT types share."""

    name: Text
    """What the results call it."""
    procedure: str
    fields: Choices[FieldName] = ("E", "H")
    """The fields to measure. A job passes only if it measures both (5.4.1)."""
    waiver: Waiver | None = None
    """Claims an exception to `d_meas ≥ 1.7·D_p` (5.3.6.1), which the product then verifies."""
    average: Flag = False
    """Asks for spatial averaging (4.4.3, annex B). It needs a `rationale`."""
    relax: Flag = False
    """Asks for the relaxed H levels of limbs (4.4.4, table 4-1). It needs a `rationale`."""
    rationale: str = ""
    """Why the separation, the averaging or the relaxation is right. The brief repeats it."""
    inquiry: str = ""
    """The reference of the inquiry to ISED that covers this assessment (4.2, 5.3.1)."""
    close_pass: Flag = False
    """With `extrapolate`: allows readings nearer than `1.7·D_p`, which only inform the fit."""
    inaccessible: Mapping[Side, Text] = Field(default_factory=dict)
    """Sides that no person can reach, each with its reason: `{ bottom = "Bolted down." }`."""
    exclude: tuple[Exclusion, ...] = ()
    """Regions that no person can get to. None may lie over a declared antenna."""
    configurations: Choices[Text] | None = None
    """The names of the job's configurations to assess. Default: all of them."""
    by_hand: Literal["never", "beyond-reach", "always"] = "never"
    """Whether the operator holds the probe; `beyond-reach`, for parts too large for the stage."""
    sar: Flag = False
    """Also reports the SAR-based ratio, which the probes must then be sensitive enough for."""

    no_averaging: ClassVar[Finding | None] = error(
        "4.4.3",
        "averaging is for whole-body exposure, by vertical-line (E), torso-grid (H) or "
        "floor-standing. Use one of those, or remove average = true.",
        "conflicting-keys",
    )
    no_relaxation: ClassVar[Finding | None] = error(
        "4.4.4",
        "this procedure has no place that only a limb can get to. Remove relax = true.",
        "conflicting-keys",
    )

    def parts(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement = AS_IT_STANDS
    ) -> list["AssessmentPart"]:
        """The procedures to run, each with the EUT set up in one way. May raise `Refused`."""
        if problems := [*self._misused_allowances(), *self.key_errors(eut)]:
            raise Refused(*problems)
        return self.expand(eut, configurations, placement)

    def configurations_among(self, listed: Sequence[Configuration]) -> list[Configuration]:
        """The job's configurations that it assesses, or one without a name."""
        wanted = self.configurations
        chosen = [one for one in listed if wanted is None or one.name in wanted]
        return chosen or [Configuration(name="")]

    def accessible(self, choices: Sequence[_Name], key: str = "") -> tuple[_Name, ...]:
        """These sides or regions, less the inaccessible ones unless the job gives `key`."""
        if key in self.model_fields_set:
            return tuple(choices)
        return tuple(choice for choice in choices if choice not in self.inaccessible)

    def key_errors(self, eut: Eut) -> Iterator[Finding]:
        """What is wrong with its own keys, whatever the rig."""
        yield from ()

    def expand(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> list["AssessmentPart"]:
        """`parts`, once nothing is wrong."""
        raise NotImplementedError

    def _misused_allowances(self) -> Iterator[Finding]:
        """4.4.3 iv, 4.4.4 and 5.3.1."""
        if self.close_pass and not getattr(self, "extrapolate", False):
            message = "close_pass = true only informs a fit. Set extrapolate = true, or remove it."
            yield error("5.3.1", message, "conflicting-keys")
        if self.average and self.relax:
            yield error(
                "4.4.4",
                "averaging and relaxation never apply together. Ask for one.",
                "conflicting-keys",
            )
        for key, clause, asked, ban in (
            ("average", "4.4.3", self.average, self.no_averaging),
            ("relax", "4.4.4", self.relax, self.no_relaxation),
        ):
            if asked and ban:
                yield ban
            elif asked and not self.rationale.strip():
                message = (
                    f'{key} = true needs rationale = "...": why it suits this exposure, and why '
                    "an assessment against the basic restrictions is not feasible."
                )
                yield error(clause, message, "missing-key")


class Procedure(Assessment):
    """An assessment that scans by itself. An EUT type is one that only has parts."""

    def expand(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> list["AssessmentPart"]:
        """The same as `parts`, for keys that are known to be valid."""
        return [AssessmentPart(self, configuration, placement) for configuration in configurations]

    def relaxes(self, context: ScanContext) -> bool:
        """Whether limb relaxation applies to this probe. Table 4-1 is for H only."""
        return self.relax and context.probe.field == "H"

    def strategy(self, context: ScanContext) -> ScanStrategy:
        """The scan strategy for one probe in one set-up. May raise `Refused`."""
        raise NotImplementedError


@dataclass(frozen=True)
class AssessmentPart:
    """One procedure of an assessment, with the EUT in one configuration and placement."""

    procedure: Procedure
    configuration: Configuration
    placement: Placement = AS_IT_STANDS
    name: str = ""
    """Tells it from the assessment's other parts, such as "legs"."""
