"""Runnable jobs and rigs, a folder each, for `nsscan init` and `nsscan demo`."""

import difflib
from pathlib import Path

from geometry.records import InputError

_FOLDER = Path(__file__).parent


def examples() -> dict[str, str]:
    """Each example's name, with the first line of its job."""
    jobs = sorted(_FOLDER.glob("*/job.toml"))
    return {job.parent.name: job.read_text("utf-8").split("\n")[0].lstrip("# ") for job in jobs}


def listing() -> str:
    """The examples' names and descriptions, one on each line."""
    return "".join(f"\n  {name:16}{about}" for name, about in examples().items())


def example_folder(name: str) -> Path:
    """The folder of the example of that name. Raises `InputError`."""
    if name not in examples():
        close = difflib.get_close_matches(name, examples(), 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(f'There is no example "{name}".{hint} These exist:{listing()}')
    return _FOLDER / name
