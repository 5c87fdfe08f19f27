"""Writing files, so that each is whole or as it was."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from geometry.records import InputError

Makers = Mapping[str, Callable[[], str | bytes]]


def make_folder(folder: Path) -> None:
    """Makes a folder and its parents. Raises `InputError`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as problem:
        reason = "it is a file" if folder.is_file() else problem.strerror
        raise InputError(f"{folder} cannot be used as a folder: {reason}. Give another.") from None


def write_all(folder: Path, makers: Makers) -> None:
    """Writes each file whole, or leaves it as it was.

    Text is written as UTF-8. A file that fails does not keep the others from being written.
    """
    failures = []
    for name, make in makers.items():
        content, draft = make(), folder / f"{name}.new"
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(folder / name)
        except OSError as problem:
            failures.append(f"{folder / name} cannot be written: {problem.strerror}.")
            with suppress(OSError):
                draft.unlink()
    if failures:
        remedy = "Close any program that has it open, and check that the disk has room."
        raise InputError(" ".join([*failures, remedy]))
