"""Where a `rig` command left a stage that it had homed, for the next one to go on from.

A controller's own word is not enough: after any other program's move it looks homed.
"""

import json
from contextlib import suppress
from pathlib import Path

from motion.stage import Position
from scanner.config.registry import ADDRESS_KEYS
from scanner.config.rig import Rig
from scanner.journal.locks import device_file


def record_position(rig: Rig, position: Position) -> None:
    """Records it if it can. Without a record, the stage is homed again."""
    if path := _path(rig):
        with suppress(OSError):
            path.write_text(json.dumps(position), "utf-8")


def take_position(rig: Rig) -> Position | None:
    """Removes the record and returns it, so that a process that dies leaves none."""
    if (path := _path(rig)) is None:
        return None
    try:
        text = path.read_text("utf-8")
        path.unlink()
        position = tuple(map(float, json.loads(text)))
    except (OSError, ValueError, TypeError):
        return None
    return position if len(position) == len(rig.stage.spec.axis_list) else None


def _path(rig: Rig) -> Path | None:
    addresses = (getattr(rig.stage.settings, key, None) for key in ADDRESS_KEYS)
    return next((device_file(str(address), "position") for address in addresses if address), None)
