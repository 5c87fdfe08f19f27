"""The rig file: a stage and its probes, each with the keys of its own driver."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Generic, Literal, TypeVar

from pydantic import create_model

from geometry.records import Distance, Record, Vector
from motion.drivers.manual import HAND
from motion.spec import AXIS_NAMES, StageSpec
from plans.routing.workcell import RigSpec
from probes.findings import Finding, Refused, error
from probes.spec import ProbeSpec
from scanner.config.toml import KeyPath, validated

Spec = TypeVar("Spec", StageSpec, ProbeSpec)
Tables = dict[str, Any]
Group = Literal["nsscan.stages", "nsscan.probes"]

IDEAL_PROBE = {
    "antenna_size_mm": 12.0,
    "axes": 3,
    "tip_radius_mm": 8.0,
    "shaft_radius_mm": 4.0,
    "shaft_length_mm": 300.0,
}
_LINEAR = {"travel_mm": [-5e4, 5e4], "speed_mm_s": 50, "acceleration_mm_s2": 200, "step_mm": 0.005}
_ROTARY = {
    "travel_deg": [-180, 180],
    "speed_deg_s": 60,
    "acceleration_deg_s2": 180,
    "step_deg": 0.001,
}
_BUILD_KEYS = ("tip_radius_mm", "shaft_radius_mm", "shaft_length_mm", "offset_mm")


class Hand(Record):
    """A person as the stage, for the parts of a job that are taken by hand."""

    repeatability_mm: Distance = HAND.repeatability_mm
    """How well the operator can place the probe."""


class RigFile(Record):
    """The stage and the probes."""

    format: Literal[1] = 1
    """The version of this file's format."""
    stage: Tables = {"driver": "simulated"}  # noqa: RUF012
    probes: dict[str, Tables] = {}  # noqa: RUF012
    hand: Hand = Hand()


@dataclass(frozen=True)
class DefaultOrigin:
    """Where a simulated stage stands unless the rig says so: it goes to the job."""

    origin_mm: Vector = (0.0, 0.0, 900.0)
    turntable_centre_mm: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class DeviceConfig(Generic[Spec]):
    driver: Any
    """A class that follows the `Stage` or the `Probe` protocol."""
    spec: Spec
    settings: Record

    def tables(self) -> Tables:
        return self.spec.model_dump(mode="json") | self.settings.model_dump(mode="json")


@dataclass(frozen=True)
class Rig:
    stage: DeviceConfig[StageSpec]
    probes: Mapping[str, DeviceConfig[ProbeSpec]]
    hand: Hand

    @property
    def simulated(self) -> bool:
        """Whether any part is."""
        return any(self._simulated_parts())

    @property
    def virtual(self) -> bool:
        """Whether every part is simulated, so that nothing moves and nobody is needed."""
        return all(self._simulated_parts())

    def rig_spec(self, clearance_mm: float) -> RigSpec:
        stage = self.stage.spec
        hand = stage if stage.driver == "manual" else HAND.model_copy(update=dict(self.hand))
        specs = {name: probe.spec for name, probe in self.probes.items()}
        return RigSpec(stage, hand, specs, clearance_mm)

    def tables(self) -> Tables:
        """Every key with its value, defaults included. `rig_of` reads it back."""
        probes = {name: probe.tables() for name, probe in self.probes.items()}
        return {"stage": self.stage.tables(), "probes": probes, "hand": self.hand.model_dump()}

    def _simulated_parts(self) -> Iterator[bool]:
        yield self.stage.spec.driver == "simulated"
        yield from (probe.spec.simulated for probe in self.probes.values())


@cache
def drivers(group: Group) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


@cache
def table_model(spec: type[Record], settings: type[Record]) -> type[Record]:
    """A table's keys: those that every driver shares, and one driver's own."""
    return create_model(spec.__name__, __base__=(spec, settings), __doc__=spec.__doc__)


def rig_of(tables: Tables, name: str, spot: DefaultOrigin | None = None) -> Rig:
    """The rig that the tables of the file `name` describe. Raises `Refused` with every problem."""
    file = validated(RigFile, tables, name)
    problems: list[Finding] = []

    def device(
        spec: type[Spec], group: Group, keys: Tables, at: KeyPath
    ) -> DeviceConfig[Spec] | None:
        try:
            return _device(spec, group, keys, name, at)
        except Refused as refusal:
            problems.extend(refusal.findings)
            return None

    stage = device(
        StageSpec, "nsscan.stages", _stage_keys(file.stage, spot or DefaultOrigin()), ["stage"]
    )
    probes = {
        key: probe
        for key, keys in _probe_keys(file).items()
        if (probe := device(ProbeSpec, "nsscan.probes", keys, ["probes", key]))
    }
    problems += [error("", f"{name}: {each}") for each in _contradictions(stage, probes)]
    if problems or stage is None:
        raise Refused(*problems)
    return Rig(stage, probes, file.hand)


def _device(
    spec: type[Spec], group: Group, keys: Tables, name: str, at: KeyPath
) -> DeviceConfig[Spec]:
    wanted, known = keys.get("driver"), drivers(group)
    if not isinstance(wanted, str) or wanted not in known:
        choices = ", ".join(f'"{each}"' for each in sorted(known))
        state = "is missing" if wanted is None else f"is {wanted!r}"
        key = ".".join(map(str, at))
        raise Refused(error("", f"{name}: {key}.driver {state}. It must be one of {choices}."))
    driver = known[wanted].load()
    validated(table_model(spec, driver.Settings), keys, name, at)
    own = {key: value for key, value in keys.items() if key in driver.Settings.model_fields}
    shared = {key: value for key, value in keys.items() if key in spec.model_fields}
    return DeviceConfig(driver, spec.model_validate(shared), driver.Settings.model_validate(own))


def _stage_keys(given: Tables, spot: DefaultOrigin) -> Tables:
    """A real stage has no default for its geometry."""
    if given.get("driver") == "manual":
        defaults = HAND.model_dump(mode="json", exclude_none=True)
        if "axes" in given or given.get("kinematics", HAND.kinematics) != HAND.kinematics:
            return _with_axes(defaults | given, defaults["axes"]["x"], defaults["axes"]["pan"])
        return defaults | given
    if given.get("driver") != "simulated":
        return given
    defaults = {
        "kinematics": "xyz-pan-tilt",
        "homing": "here",
        "origin_mm": spot.origin_mm,
        "turntable_centre_mm": spot.turntable_centre_mm,
        "repeatability_mm": 0.02,
    }
    keys = _with_axes(defaults | given, _LINEAR, _ROTARY)
    axes = keys["axes"]
    z = axes.get("z") if isinstance(axes, dict) else None
    if isinstance(z, dict) and z["travel_mm"] == _LINEAR["travel_mm"]:
        keys.setdefault("park_mm", (0, 0, 0))  # not 50 m up
    return keys


def _with_axes(keys: Tables, linear: Tables, rotary: Tables) -> Tables:
    given = keys.get("axes", {})
    if not isinstance(given, dict):
        return keys
    names = AXIS_NAMES.get(str(keys["kinematics"]), ("x", "y", "z"))  # type: ignore[call-overload]
    if keys["driver"] == "manual":
        given = {name: table for name, table in given.items() if name in names}
    axes = dict(given)
    for name in names:
        if isinstance(table := given.get(name, {}), dict):
            axes[name] = (linear if name in "xyz" else rotary) | table
    return keys | {"axes": axes}


def _probe_keys(file: RigFile) -> dict[str, Tables]:
    """Simulated probes share the head, unless that would make one stand in another's way."""
    given = file.probes or {each.lower(): {"field": each, "driver": "simulated"} for each in "EH"}
    ideal = {
        name: IDEAL_PROBE | keys
        for name, keys in given.items()
        if keys.get("driver") == "simulated"
    }
    builds = [[keys.get(key) for key in _BUILD_KEYS] for keys in ideal.values()]
    share = file.stage.get("driver") != "simulated" or all(each == builds[0] for each in builds)
    return given | {name: {"shares_head": share} | keys for name, keys in ideal.items()}


def _contradictions(
    stage: DeviceConfig[StageSpec] | None, probes: Mapping[str, DeviceConfig[ProbeSpec]]
) -> Iterator[str]:
    has_head = stage and stage.spec.kinematics == "xyz-pan-tilt"
    if stage and has_head and stage.spec.driver != "simulated" and stage.spec.pivot_mm is None:
        yield (
            "stage.pivot_mm is missing. Give the distance from the measurement centre to where "
            "the head's axes cross: every turn swings the probe about that point."
        )
    for name, probe in probes.items():
        spec = probe.spec
        if not (spec.simulated or spec.sequential or "element_spread_mm" in spec.model_fields_set):
            yield (
                f"probes.{name}.element_spread_mm is missing. Give the largest distance between "
                "its elements' centres, from its maker: 0 if they are concentric."
            )
    sharing = [(name, each.spec) for name, each in probes.items() if each.spec.shares_head]
    for (first, one), (second, other) in itertools.combinations(sharing, 2):
        apart = math.dist(one.offset_mm, other.offset_mm)
        real = not (one.simulated or other.simulated)
        if real and apart < one.tip_radius_mm + other.tip_radius_mm and one.model != other.model:
            yield (
                f'the probes "{first}" and "{second}" share the head, but their housings would '
                "overlap. Give each its own offset_mm or, if they are one housing, the same model."
            )
