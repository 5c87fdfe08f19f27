"""The RF exposure technical brief (section 6, annex A), from the journals alone.

    journals -> evidence -> sections -> one `Document` -> writers

`outline` puts the sections in order. They write blocks of `content`, and know no file format.
"""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from scanner.config.writing import write_all
from scanner.report.brief.outline import Brief, compose
from scanner.report.brief.writers import WRITERS

__all__ = ["Brief", "compose", "write", "write_brief"]


def write_brief(folders: Sequence[Path], job: Path | None = None) -> list[Path]:
    """Writes one brief of all these runs into the first folder, and returns its three files.

    `job` has a corrected `[brief]` table for the first run. Raises `InputError`. Whatever could
    not be used is logged as a warning.
    """
    brief = compose(folders, job)
    for note in brief.notes:
        level = logging.INFO if note.severity == "info" else logging.WARNING
        logging.getLogger(__name__).log(level, "%s", note.message)
    return write(brief, folders[0])


def write(brief: Brief, folder: Path) -> list[Path]:
    """Writes a brief's three files, and returns their paths. Raises `InputError`."""
    write_all(folder, {name: partial(make, brief.document) for name, make in WRITERS.items()})
    return [folder / name for name in WRITERS]
