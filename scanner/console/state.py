"""What the console has open. Every tab shows this one state."""

import asyncio
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from geometry.records import InputError
from scanner.console import activities
from scanner.console.background import Background
from scanner.console.station import Station
from scanner.console.workspace import Workspace
from scanner.wording import quoted

Result = TypeVar("Result")


class State:
    """The files are the truth, so it holds only their names, and what was worked out from them."""

    def __init__(self, root: Path, is_open: Callable[[str], bool]) -> None:
        self.files = Workspace(root)
        self.station = Station(self.files.root, is_open)
        self.background = Background(self.files.root)
        self.job = self.rig = ""
        """No rig means the simulated one."""
        self.probe = ""
        """The one that is mounted for jogging."""
        self.run = ""
        """The folder of the latest scan, or of the run that was chosen."""
        self.scanning = ""
        """The folder of the latest scan."""
        self._latest: dict[Callable[..., Any], tuple[Hashable, asyncio.Future[Any]]] = {}

    @property
    def paths(self) -> tuple[Path, Path | None]:
        """Of the job and the rig. Raises `InputError` if no job is open."""
        if not self.job:
            raise InputError("Open a job on the Set up page first.")
        return self.files.path(self.job), self.files.path(self.rig) if self.rig else None

    @property
    def stamp(self) -> Hashable:
        """It changes when the job or the rig does, here or in any editor."""
        return tuple((name, self.changed(name)) for name in (self.job, self.rig) if name)

    def changed(self, name: str) -> Hashable:
        """The same for one file."""
        try:
            status = (self.files.root / name).stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size, status.st_ino

    def command(self, name: str, *more: str) -> str:
        """The command line that does the same with the job and the rig."""
        rig = ["--rig", self.rig] if self.rig else []
        return " ".join(["nsscan", name, *map(quoted, [self.job, *rig, *more])])

    @property
    def next_run(self) -> str:
        """The folder that the next scan goes into."""
        return self.files.unused(str(PurePosixPath(self.job).parent / "run"))

    async def worked_out(
        self, stamp: Hashable, function: Callable[..., Result], *arguments: Any
    ) -> Result:
        """A function's result from the background. Tabs share it until `stamp` changes."""
        key, known = (stamp, arguments), self._latest.get(function)
        if known is None or known[0] != key or (known[1].done() and known[1].exception()):
            known = key, asyncio.ensure_future(self.background.run(function, *arguments))
            self._latest[function] = known
        result: Result = await asyncio.shield(known[1])
        return result

    def scan(self, tab: str) -> None:
        """Begins a scan of the job. Raises `InputError`."""
        paths, folder = self.paths, self.next_run
        self.station.start("scan", partial(activities.scan, *paths, self.files.path(folder)), tab)
        self.run = self.scanning = folder

    def resume(self, folder: str, tab: str, *, retake: bool = False) -> None:
        """Goes on with a run. Raises `InputError`."""
        self.station.start("scan", partial(activities.resume, self.files.path(folder), retake), tab)
        self.run = self.scanning = folder

    def close(self) -> None:
        """Brakes the stage first."""
        self.station.close()
        self.background.close()
