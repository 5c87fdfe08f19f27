"""What the EUT types share: the separation of 4.2, and how their parts are made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from geometry.enclosure import Side
from geometry.records import Distance, Flag
from geometry.scene import Support
from plans.model.eut import AS_IT_STANDS, Configuration, Eut, Placement
from plans.procedures.base import Assessment, AssessmentPart, Procedure
from plans.procedures.strategy import ScanStrategy
from plans.procedures.surface import Surface
from plans.routing.context import ScanContext, TooNear
from probes.findings import Finding, warning

_Kind = TypeVar("_Kind", bound=Procedure)

_SHARED_KEYS = tuple(
    key for key in Assessment.model_fields if key not in ("procedure", "inaccessible")
)
TORSO = "head and torso"
_SAME_HEIGHT_MM = 10.0
_STANDING: dict[Support, str] = {
    "table": "at the front edge of a non-metallic table",
    "stand": "on a non-metallic stand no wider than itself",
    "wall": "with its back against a non-metallic wall",
    "floor": "on the floor",
    "none": "free of any support",
}


class EutType(Assessment):
    """A type of EUT in annex C or D. It is assessed in parts, each with one procedure."""

    separation_mm: Distance = 0.0
    """`d_sep`. More than touch position needs a `rationale` and an inquiry to ISED (4.2)."""
    extrapolate: Flag = False
    """Bridges the way from the probe to `separation_mm` by a fit (5.3.1)."""

    def placement(self, eut: Eut) -> Placement:
        """How the annex wants the EUT to stand."""
        return AS_IT_STANDS

    def compose(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> Iterator[AssessmentPart | Finding]:
        """Yields its parts, and the findings that concern them all."""
        raise NotImplementedError

    def expand(
        self, eut: Eut, configurations: Sequence[Configuration], placement: Placement
    ) -> list[AssessmentPart]:
        composed = list(self.compose(eut, configurations, self.placement(eut)))
        notes = tuple(item for item in composed if isinstance(item, Finding))
        parts = [item for item in composed if isinstance(item, AssessmentPart)]
        return [
            replace(
                part,
                procedure=_EutTypeProcedure.of(
                    part.procedure, () if row else notes, self.separation_mm
                ),
            )
            for row, part in enumerate(parts)
        ]

    def scan(self, kind: type[_Kind], **keys: Any) -> _Kind:
        """A procedure with this device's settings, save for `keys`."""
        shared = (*_SHARED_KEYS, "separation_mm", "extrapolate")
        return kind(
            **{key: getattr(self, key) for key in shared if key in kind.model_fields} | keys
        )

    def surface_parts(
        self,
        name: str,
        sides: Sequence[Side],
        eut: Eut,
        configurations: Sequence[Configuration],
        placement: Placement,
        kind: type[Surface] = Surface,
        **keys: Any,
    ) -> list[AssessmentPart]:
        """The named parts of a surface scan of these sides, if there are any."""
        if not sides:
            return []
        return named(
            name, self.scan(kind, sides=sides, **keys).parts(eut, configurations, placement)
        )

    def torso_at(
        self,
        torso_mm: float,
        sides: Sequence[Side],
        eut: Eut,
        configurations: Sequence[Configuration],
        placement: Placement,
    ) -> list[AssessmentPart]:
        """4.4.4: where the hands are relaxed, the head and torso position must pass unrelaxed."""
        keys: dict[str, Any] = {"separation_mm": max(torso_mm, self.separation_mm), "relax": False}
        return self.surface_parts(TORSO, sides, eut, configurations, placement, **keys)


def named(name: str, parts: Sequence[AssessmentPart]) -> list[AssessmentPart]:
    """The same parts, with this name."""
    return [replace(part, name=name) for part in parts]


def placed(eut: Eut, support: Support, height_mm: float) -> Placement:
    """The EUT on `support` with its lowest point at `height_mm`; as it is, if it is there."""
    origin_mm = height_mm - eut.foot_mm()
    there = abs(eut.frame().origin_mm[2] - origin_mm) <= _SAME_HEIGHT_MM
    if there and eut.keys.support == support:
        return AS_IT_STANDS
    prompt = (
        f"Place the EUT {_STANDING[support]}, with its lowest point {height_mm:.0f} mm above the "
        "floor. Keep the x and y that the job gives."
    )
    return Placement(
        name=f"at {height_mm:.0f} mm", prompt=prompt, height_mm=origin_mm, support=support
    )


def on_the_floor(eut: Eut) -> Placement:
    """The placement on the floor. One on a plinth, or sunk into the floor, is kept."""
    if eut.keys.support == "floor" or abs(eut.frame().origin_mm[2] + eut.foot_mm()) < 1:
        return AS_IT_STANDS
    return placed(eut, "floor", 0.0)


def moved_findings(eut: Eut, stands: Placement, clause: str) -> Iterator[Finding]:
    """Says so where the annex overrules the place that the job gives."""
    stated = eut.keys.position_mm or eut.keys.located or "support" in eut.keys.model_fields_set
    if stands.prompt and stated:
        yield warning(
            clause,
            f"the annex wants the EUT elsewhere than the job has it. {stands.prompt}",
            "eut-placed-by-annex",
        )


class _EutTypeProcedure(Procedure):
    """One of a device's procedures, with the device's findings.

    Touch position is the standard's demand and not the job's choice. So a probe that cannot get
    there is not refused: it measures as near as it may, which can still show a level exceeded.
    """

    inner: Procedure
    notes: tuple[Finding, ...]
    """The first part carries those of the whole device."""
    at_touch: bool

    @staticmethod
    def of(
        inner: Procedure, notes: tuple[Finding, ...], separation_mm: float
    ) -> "_EutTypeProcedure":
        keys = {key: getattr(inner, key) for key in Assessment.model_fields}
        at_touch = 0 in (separation_mm, dict(inner).get("separation_mm"))
        return _EutTypeProcedure(**keys, inner=inner, notes=notes, at_touch=at_touch)

    def strategy(self, context: ScanContext) -> ScanStrategy:
        try:
            strategy = self.inner.strategy(context)
        except TooNear:
            if not self.at_touch:
                raise
            strategy = self._as_near_as_allowed(context)
        return replace(strategy, findings=(*self.notes, *strategy.findings))

    def _as_near_as_allowed(self, context: ScanContext) -> ScanStrategy:
        further = self.inner.model_copy(update={"separation_mm": context.closest_mm})
        strategy = further.strategy(context)
        if strategy.d_sep_mm is None:
            return strategy
        return replace(strategy, d_sep_mm=dict(self.inner)["separation_mm"])
