"""Processes for whatever takes long: reading a mesh, checking, planning, fitting and drawing."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

from geometry.records import InputError
from probes.files.confinement import confine_to

Result = TypeVar("Result")

_PROCESSES = multiprocessing.get_context("spawn")
_WORKERS = 2


class Background:
    """They open no device, so they may be ended at any time."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._lifeline, self._held = _PROCESSES.Pipe(duplex=False)
        self._pool = self._new_pool()

    async def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Raises `InputError` if the function does, or if its process dies."""
        pool = self._pool
        try:
            return await asyncio.wrap_future(pool.submit(_called, function, *arguments))
        except BrokenProcessPool:
            if pool is self._pool and not self._held.closed:
                self._pool = self._new_pool()
            raise InputError(
                "That ended unfinished, perhaps for lack of memory. Try again."
            ) from None

    def close(self) -> None:
        """Ends the processes at once."""
        self._held.close()
        self._pool.shutdown(cancel_futures=True)
        self._lifeline.close()

    def _new_pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(_WORKERS, _PROCESSES, _begin, (self._root, self._lifeline))


def _begin(root: Path, lifeline: Connection) -> None:
    def end_with_the_server() -> None:
        try:
            lifeline.recv()
        finally:
            os._exit(0)

    confine_to(root)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_server, daemon=True).start()


def _called(function: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return function(*arguments)
    except InputError as problem:  # Its subclasses take other arguments, and cannot be sent.
        raise InputError(str(problem)) from None
