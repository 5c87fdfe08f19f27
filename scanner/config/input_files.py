"""The files that a job and a rig name, each read once so that the journal can keep them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from geometry.io.mesh_checks import MAX_BYTES
from geometry.io.meshes import screen_mesh
from geometry.records import InputError
from probes.files.confinement import allowed
from probes.files.text import read_bytes
from scanner.config.limits import toml_bytes

Owner = Literal["job", "rig"]


@dataclass(eq=False)
class InputFiles:
    """The job, the rig and the files that they name, each read once."""

    folders: dict[Owner, Path]
    """What each owner's names are relative to."""
    contents: dict[tuple[Owner, str], bytes] = field(default_factory=dict)

    def load(self, owner: Owner, name: str) -> bytes:
        """The kept copy, or else the file. Raises `InputError`."""
        if (owner, name) not in self.contents:
            if owner not in self.folders:
                raise InputError(f"The journal lacks {name}. Copy the run's folder again.")
            self.contents[owner, name] = self.read(owner, name)
        return self.contents[owner, name]

    def load_toml(self, owner: Owner, name: str) -> bytes:
        """As `load`, for a job or a rig. One that is too large is refused unread."""
        if (owner, name) not in self.contents and owner in self.folders:
            self.contents[owner, name] = toml_bytes(self._path(owner, name), name)
        return self.load(owner, name)

    def _path(self, owner: Owner, name: str) -> Path:
        """A name written on Windows works anywhere."""
        if any(letter < " " for letter in name):
            raise InputError(
                f"The file name {name!r} holds a control character. Write paths with / or in "
                "single quotes, since a backslash starts an escape."
            )
        return allowed(self.folders[owner] / name.replace("\\", "/"))

    def read(self, owner: Owner, name: str) -> bytes:
        """The file as it is now."""
        path = self._path(owner, name)
        try:
            too_large = path.stat().st_size > MAX_BYTES
        except OSError:
            too_large = False
        if too_large:
            raise InputError(
                f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Export less of it: for a "
                "mesh, the outer housing alone, or with a coarser tolerance."
            )
        screen_mesh(path)
        return read_bytes(path, MAX_BYTES if path.is_char_device() else -1)
