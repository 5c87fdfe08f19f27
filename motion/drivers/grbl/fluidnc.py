"""What FluidNC keeps in its configuration file, where the other two have numbered settings."""

import re
from dataclasses import replace

from geometry.records import InputError
from motion.drivers.grbl.configuration import GrblConfiguration, may_move
from motion.drivers.grbl.protocol import GrblProtocol

_AUTOMATIC_MACROS = (
    "startup_line0", "startup_line1", "after_reset", "after_homing", "after_unlock",
)  # fmt: skip


def check_boot(grbl: GrblProtocol) -> list[str]:
    """Returns notes on its boot errors. Raises `InputError` if its configuration is invalid."""
    locked = any("ConfigAlarm" in line for line in grbl.query("$T"))
    errors = re.findall(r"^\[MSG:ERR: *(.*?)\]?$", "\n".join(grbl.query("$SS")), re.MULTILINE)
    # Any reset lifts the lock, and the axes then count steps that no motor makes.
    if locked or any(re.search(r"onfiguration|config file|Ignored key", text) for text in errors):
        raise InputError(
            f"FluidNC's configuration is invalid: {'; '.join(errors) or 'see its boot messages'}. "
            "Correct its configuration file, and restart it."
        )
    return [f"FluidNC reported as it booted: {text}" for text in errors]


def check_macros(grbl: GrblProtocol) -> None:
    """Raises `InputError` if a macro that it runs unasked could move the stage."""
    for name in _AUTOMATIC_MACROS:
        if may_move(code := _item(grbl, f"macros/{name}")):
            raise InputError(
                f"FluidNC runs `{code}` by itself, which could move the probe unchecked. Clear "
                f"macros/{name} in its configuration file, and restart it."
            )


def with_file_settings(grbl: GrblProtocol, config: GrblConfiguration) -> GrblConfiguration:
    """Adds the idle delay and the homing cycles, under the numbers that grblHAL has for them."""
    settings: dict[int, float] = dict.fromkeys(range(44, 50), 0)
    for index, letter in enumerate(config.letters):
        # Cycle 0 leaves the axis out, and -1 only sets its position.
        cycle = _item(grbl, f"axes/{letter.lower()}/homing/cycle")
        if cycle.isdecimal() and 43 + int(cycle) in settings:
            settings[43 + int(cycle)] += 1 << index
    if (idle_ms := _item(grbl, "stepping/idle_ms")).isdecimal():
        settings[1] = int(idle_ms)
    return replace(config, settings=config.settings | settings)


def _item(grbl: GrblProtocol, path: str) -> str:
    """Empty if the file has no such item. The lines of a longer one are joined by `&`."""
    lines = [line for line in grbl.query(f"$/{path}") if not line.startswith(("[MSG:", "<"))]
    return "&".join(lines).partition("=")[2]
