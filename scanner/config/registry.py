"""Driver registration: the one place that finds a driver by its name."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from geometry.records import Record
from probes.findings import Refused, error
from scanner.config.choices import spelt_as

Group = Literal["nsscan.stages", "nsscan.probes"]


ADDRESS_KEYS = ("port", "resource")
"""The drivers' keys that say where a device is."""


class Capabilities(Record):
    """What a driver declares about itself, as class attributes. The journal stores them."""

    simulated: bool = False
    """It stands for no hardware, so every result is marked as simulated."""
    needs_operator: bool = False
    """A person makes each move, or takes each reading."""
    broadband: bool = False
    """A probe shows one level for its whole range, so a reading's frequency is only assumed."""
    reads_sources: bool = False
    """It computes the field of the job's `[simulation]` table. Not for plug-ins."""


FORMAT_1_CAPABILITIES = {
    "simulated": Capabilities(simulated=True, reads_sources=True),
    "manual": Capabilities(needs_operator=True),
}
"""By driver name, for journals that stored nothing else."""


@cache
def installed_drivers(group: Group) -> dict[str, EntryPoint]:
    """The entry points of the installed drivers, by name."""
    return {point.name: point for point in entry_points(group=group)}


def load_driver(group: Group, name: object, key: str) -> Any:
    """The driver class of that name. Raises `Refused`, which blames the rig's `key`."""
    known = installed_drivers(group)
    name = spelt_as(name, known)
    if not isinstance(name, str) or name not in known:
        choices = ", ".join(f'"{choice}"' for choice in sorted(known))
        state = "is missing" if name is None else f"is {name!r:.60}"
        message = f"{key} {state}. It must be one of {choices}, or a plug-in that is installed."
        raise Refused(error("", message, "driver-not-available"))
    try:
        return known[name].load()
    except (ImportError, AttributeError) as problem:
        message = f"{key} is {name!r}, which cannot be loaded: {problem}. Install it again."
        raise Refused(error("", message, "driver-not-available")) from problem


def capabilities_of(driver: type) -> Capabilities:
    """What a driver class declares. What it does not declare is false."""
    keys = Capabilities.model_fields
    return Capabilities(**{key: getattr(driver, key, False) is True for key in keys})
