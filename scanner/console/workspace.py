"""The folder in which the console was started. It reads and writes nothing outside."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from geometry.records import InputError
from probes.files.confinement import within
from probes.files.text import read_bytes
from scanner.config.editing import Change, edited
from scanner.config.limits import toml_bytes
from scanner.config.rig import Tables
from scanner.config.toml import read_toml
from scanner.config.writing import make_folder, write_all
from scanner.journal.store import NAME

_DEPTH, _MOST_FOLDERS, _HEAD_BYTES = 3, 2000, 20_000
_UNDONE = 50
_HEADINGS = {"job": rb"^\s*\[+\s*(eut|assessments)", "rig": rb"^\s*\[+\s*(stage|probes)"}


class Workspace:
    """Files are named by their paths from the root, with forward slashes."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._before: dict[str, list[tuple[bytes, bytes]]] = {}
        """For each file, its content before and after each change."""

    def path(self, name: str | Path) -> Path:
        """Raises `InputError` for a name that leads outside."""
        return within(self.root, self.root / name)

    def name(self, path: Path) -> str:
        """The name of a path that is absolute, or relative to the root."""
        return self.path(path).resolve().relative_to(self.root).as_posix()

    def files(self, kind: str) -> list[str]:
        """Those that look like a `job`, or like a `rig`."""
        return [
            self.name(path)
            for path in self._paths()
            if path.suffix.lower() == ".toml" and re.search(_HEADINGS[kind], _head(path), re.M)
        ]

    def runs(self) -> list[str]:
        """The folders that hold a run, the latest first."""
        journals = [path for path in self._paths() if path.name == NAME]
        journals.sort(key=lambda path: -path.stat().st_mtime)
        return [self.name(path.parent) for path in journals]

    def unused(self, name: str) -> str:
        """That name or, if it is taken, the same with a number."""
        wanted = PurePosixPath(name)
        numbered = (wanted.with_stem(f"{wanted.stem}-{n}") for n in itertools.count(2))
        tried = itertools.chain([wanted], numbered)
        return str(next(one for one in tried if not os.path.lexists(self.root / one)))

    @staticmethod
    def plain(uploaded: str) -> str:
        """Of the name that a file came with, a last part that any system can store."""
        last = re.split(r"[/\\]", uploaded)[-1]
        return re.sub(r"[^\w .()-]", "_", last)[-100:].strip(" .") or "file"

    def place_for(self, folder: str, uploaded: str) -> Path:
        """Where an upload goes. It replaces nothing."""
        make_folder(self.path(folder))
        return self.path(self.unused(str(PurePosixPath(folder, self.plain(uploaded)))))

    def read(self, name: str) -> bytes:
        """A job or a rig, as it is now. Raises `InputError`."""
        return toml_bytes(self.path(name), name)

    def tables(self, name: str) -> Tables:
        """The same as tables. Raises `InputError`."""
        return read_toml(self.read(name), name)

    def write(self, name: str, content: str | bytes) -> None:
        """Writes a file whole. Raises `InputError`."""
        path = self.path(name)
        make_folder(path.parent)
        write_all(path.parent, {path.name: lambda: content})

    def edit(self, name: str, changes: Iterable[Change]) -> None:
        """Changes keys in the file as it is now, and keeps the rest. Raises `InputError`."""
        before = self.read(name)
        if (after := edited(before, name, changes).encode()) != before:
            self.write(name, after)
            self._before[name] = [*self._before.get(name, []), (before, after)][-_UNDONE:]

    def undo(self, name: str) -> None:
        """Takes back the last change. Raises `InputError` if that would lose somebody else's."""
        if not self._before.get(name):
            raise InputError("There is nothing to undo.")
        before, after = self._before[name].pop()
        if self.read(name) != after:
            del self._before[name]
            raise InputError(f"{name} has been changed elsewhere since, so nothing is undone.")
        self.write(name, before)

    def _paths(self) -> Iterator[Path]:
        for folder, folders, files in itertools.islice(os.walk(self.root), _MOST_FOLDERS):
            is_deepest = len(Path(folder).relative_to(self.root).parts) == _DEPTH
            folders[:] = [] if is_deepest else sorted(one for one in folders if one[0] != ".")
            paths = (Path(folder, file) for file in sorted(files) if file.endswith((".toml", NAME)))
            yield from (path for path in paths if path.is_file() and not path.is_symlink())


def _head(path: Path) -> bytes:
    """Without the marks and the zeros of the encodings that Windows saves in."""
    try:
        return read_bytes(path, _HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    except InputError:
        return b""
