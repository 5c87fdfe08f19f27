"""The rig file: a stage and its probes, each with the keys of its own driver."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, Literal, TypeVar

from pydantic import ConfigDict, create_model

from geometry.records import Distance, Record, Vector
from motion.drivers.manual import HAND
from motion.spec import AXIS_NAMES, StageSpec
from motion.stage import StageContext
from plans.routing.workcell import RigSpec
from probes.findings import Finding, Refused, collect_errors, error
from probes.probe import ProbeContext
from probes.spec import ProbeSpec
from scanner.config.choices import respelt, spelt_as
from scanner.config.registry import (
    Capabilities,
    Group,
    capabilities_of,
    installed_drivers,
    load_driver,
)
from scanner.config.toml import KeyPath, Model, validated

Spec = TypeVar("Spec", StageSpec, ProbeSpec)
Tables = dict[str, Any]

IDEAL_PROBE = {
    "antenna_size_mm": 12.0,
    "axes": 3,
    "tip_radius_mm": 8.0,
    "shaft_radius_mm": 4.0,
    "shaft_length_mm": 300.0,
}
_DEFAULT_DRIVER: Tables = {"driver": "simulated"}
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
    stage: Tables = _DEFAULT_DRIVER
    probes: dict[str, Tables] = {}  # noqa: RUF012
    hand: Hand = Hand()


@dataclass(frozen=True)
class DefaultOrigin:
    """The default place and travel of a simulated stage, which are fitted to the job."""

    origin_mm: Vector = (0.0, 0.0, 900.0)
    turntable_centre_mm: tuple[float, float] = (0.0, 0.0)


class _StoredSettings(Record):
    """A driver's keys as a journal holds them. Only that driver could validate them."""

    model_config = ConfigDict(extra="allow")


@dataclass(frozen=True)
class DeviceConfig(Generic[Spec]):
    """The stage or one probe, as the rig describes it."""

    spec: Spec
    settings: Record
    capabilities: Capabilities
    driver: Any = None
    """A class that follows the `Stage` or the `Probe` protocol. None in a rig from `stored_rig`."""

    def create(self, context: StageContext | ProbeContext) -> Any:
        """An instance of its driver, which opens no device yet."""
        return self.driver(self.spec, self.settings, context)

    def tables(self) -> Tables:
        """Every key with its value, defaults included."""
        return self.spec.model_dump(mode="json") | self.settings.model_dump(mode="json")


@dataclass(frozen=True)
class Rig:
    """The equipment: a stage, the probes, and the operator's hand."""

    stage: DeviceConfig[StageSpec]
    probes: Mapping[str, DeviceConfig[ProbeSpec]]
    hand: Hand

    @property
    def capabilities(self) -> dict[str, Capabilities]:
        """The capabilities of each device, by its key in the rig file."""
        probes = {f"probes.{name}": probe.capabilities for name, probe in self.probes.items()}
        return {"stage": self.stage.capabilities} | probes

    @property
    def simulated(self) -> bool:
        """Whether any device is simulated."""
        return any(device.simulated for device in self.capabilities.values())

    @property
    def virtual(self) -> bool:
        """Whether every device is simulated, so that nothing moves and nobody is needed."""
        devices = self.capabilities.values()
        return all(device.simulated and not device.needs_operator for device in devices)

    def rig_spec(self, clearance_mm: float) -> RigSpec:
        """What a plan may know of the rig."""
        stage, manual = self.stage.spec, self.stage.capabilities.needs_operator
        hand = stage if manual else HAND.model_copy(update=dict(self.hand))
        specs = {name: probe.spec for name, probe in self.probes.items()}
        typed = (name for name, probe in self.probes.items() if probe.capabilities.needs_operator)
        return RigSpec(stage, hand, specs, clearance_mm, manual, frozenset(typed))

    def assessment_probes(self, field: str) -> list[ProbeSpec]:
        """The probes that share a field's frequency range (5.3.4)."""
        specs = (probe.spec for probe in self.probes.values())
        return [spec for spec in specs if spec.field == field and spec.purpose == "assessment"]

    def tables(self) -> Tables:
        """Every key with its value, defaults included. `rig_of` reads them back."""
        probes = {name: probe.tables() for name, probe in self.probes.items()}
        return {"stage": self.stage.tables(), "probes": probes, "hand": self.hand.model_dump()}


@cache
def table_model(spec: type[Record], settings: type[Record]) -> type[Record]:
    """A table's keys: those that every driver shares, and one driver's own."""
    return create_model(spec.__name__, __base__=(spec, settings), __doc__=spec.__doc__)


def rig_of(tables: Tables, name: str, origin: DefaultOrigin | None = None) -> Rig:
    """The rig in the tables of the file `name`. Raises `Refused` with every problem."""
    file = validated(RigFile, tables, name)
    problems: list[Finding] = []
    stage, probes = None, {}
    with collect_errors(problems):
        driver = load_driver("nsscan.stages", file.stage.get("driver"), f"{name}: stage.driver")
        keys = _respelt(file.stage, "nsscan.stages", StageSpec, driver)
        keys = _stage_keys(keys, capabilities_of(driver), origin or DefaultOrigin())
        stage = _device(StageSpec, driver, keys, name, ["stage"])
    given = dict(file.probes) or {
        field.lower(): {"field": field} | _DEFAULT_DRIVER for field in "EH"
    }
    drivers = {}
    for key, keys in given.items():
        with collect_errors(problems):
            place = f"{name}: probes.{key}.driver"
            drivers[key] = load_driver("nsscan.probes", keys.get("driver"), place)
            given[key] = _respelt(keys, "nsscan.probes", ProbeSpec, drivers[key])
    simulated = {key: given[key] for key in drivers if capabilities_of(drivers[key]).simulated}
    given = given | _ideal_probes(simulated, bool(stage and stage.capabilities.simulated))
    for key, driver in drivers.items():
        with collect_errors(problems):
            probes[key] = _device(ProbeSpec, driver, given[key], name, ["probes", key])
    problems += [
        error("", f"{name}: {problem}", "conflicting-keys")
        for problem in _contradictions(stage, probes)
    ]
    if problems or stage is None:
        raise Refused(*problems)
    return Rig(stage, probes, file.hand)


def stored_rig(tables: Tables, capabilities: Mapping[str, Capabilities]) -> Rig:
    """The rig that a journal describes, without its drivers. It cannot be run."""

    def device(spec: type[Spec], keys: Tables, place: str) -> DeviceConfig[Spec]:
        others = _StoredSettings(**{k: v for k, v in keys.items() if k not in spec.model_fields})
        return DeviceConfig(_picked(spec, keys), others, capabilities[place])

    probes = {
        key: device(ProbeSpec, keys, f"probes.{key}") for key, keys in tables["probes"].items()
    }
    return Rig(device(StageSpec, tables["stage"], "stage"), probes, Hand(**tables["hand"]))


def _respelt(keys: Tables, group: Group, spec: type[Record], driver: Any) -> Tables:
    """A device's keys, with its driver's name and its choices in their usual letter case."""
    named = keys | {"driver": spelt_as(keys["driver"], installed_drivers(group))}
    return dict(respelt(named, table_model(spec, driver.Settings)))


def _device(
    spec: type[Spec], driver: Any, keys: Tables, name: str, at: KeyPath
) -> DeviceConfig[Spec]:
    validated(table_model(spec, driver.Settings), keys, name, at)
    settings = _picked(driver.Settings, keys)
    return DeviceConfig(_picked(spec, keys), settings, capabilities_of(driver), driver)


def _picked(model: type[Model], keys: Tables) -> Model:
    return model.model_validate({key: keys[key] for key in keys if key in model.model_fields})


def _stage_keys(given: Tables, capabilities: Capabilities, origin: DefaultOrigin) -> Tables:
    """A real stage has no default for its geometry."""
    if capabilities.needs_operator:
        defaults = HAND.model_dump(mode="json", exclude_none=True)
        if "axes" in given or given.get("kinematics", HAND.kinematics) != HAND.kinematics:
            linear, rotary = defaults["axes"]["x"], defaults["axes"]["pan"]
            return _with_axes(defaults | given, linear, rotary, drop_unused=True)
        return defaults | given
    if not capabilities.simulated:
        return given
    defaults = {
        "kinematics": "xyz-pan-tilt",
        "homing": "here",
        "origin_mm": origin.origin_mm,
        "turntable_centre_mm": origin.turntable_centre_mm,
        "repeatability_mm": 0.02,
    }
    keys = _with_axes(defaults | given, _LINEAR, _ROTARY)
    axes = keys["axes"]
    z = axes.get("z") if isinstance(axes, dict) else None
    if isinstance(z, dict) and z["travel_mm"] == _LINEAR["travel_mm"]:
        keys.setdefault("park_mm", (0, 0, 0))  # not 50 m up
    return keys


def _with_axes(
    keys: Tables, linear: Tables, rotary: Tables, *, drop_unused: bool = False
) -> Tables:
    given = keys.get("axes", {})
    if not isinstance(given, dict):
        return keys
    names = AXIS_NAMES.get(str(keys["kinematics"]), ("x", "y", "z"))  # type: ignore[call-overload]
    if drop_unused:
        given = {name: table for name, table in given.items() if name in names}
    axes = dict(given)
    for name in names:
        if isinstance(table := given.get(name, {}), dict):
            axes[name] = (linear if name in "xyz" else rotary) | table
    return keys | {"axes": axes}


def _ideal_probes(simulated: dict[str, Tables], stage_is_simulated: bool) -> dict[str, Tables]:
    """Simulated probes share the head, unless that would make one stand in another's way."""
    ideal = {name: IDEAL_PROBE | keys for name, keys in simulated.items()}
    builds = [[keys.get(key) for key in _BUILD_KEYS] for keys in ideal.values()]
    share = not stage_is_simulated or all(build == builds[0] for build in builds)
    return {name: {"shares_head": share} | keys for name, keys in ideal.items()}


def _contradictions(
    stage: DeviceConfig[StageSpec] | None, probes: Mapping[str, DeviceConfig[ProbeSpec]]
) -> Iterator[str]:
    has_head = stage and stage.spec.kinematics == "xyz-pan-tilt"
    if stage and has_head and not stage.capabilities.simulated and stage.spec.pivot_mm is None:
        yield (
            "stage.pivot_mm is missing. Give the distance from the measurement centre to where "
            "the head's axes cross: every turn swings the probe about that point."
        )
    for name, probe in probes.items():
        stated = "element_spread_mm" in probe.spec.model_fields_set
        exempt = probe.capabilities.simulated or probe.spec.purpose == "range-survey"
        if not (stated or exempt or probe.spec.sequential):
            yield (
                f"probes.{name}.element_spread_mm is missing. Give the largest distance between "
                "its elements' centres, from its maker: 0 if they are concentric."
            )
    sharing = [
        (name, probe.spec)
        for name, probe in probes.items()
        if probe.spec.shares_head and not probe.capabilities.simulated
    ]
    for (first, one), (second, other) in itertools.combinations(sharing, 2):
        apart = math.dist(one.offset_mm, other.offset_mm)
        if apart < one.tip_radius_mm + other.tip_radius_mm and one.model != other.model:
            yield (
                f'the probes "{first}" and "{second}" share the head, but their housings would '
                "overlap. Give each its own offset_mm or, if they are one housing, the same model."
            )
