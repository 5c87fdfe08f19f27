"""One process owns a rig and a run folder at a time. A lock dies with its process."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from geometry.records import InputError
from scanner.config.registry import ADDRESS_KEYS
from scanner.config.rig import Rig


@contextmanager
def owning_folder(folder: Path) -> Iterator[None]:
    """Locks a run's folder. Raises `InputError` if another process has it."""
    with _lock(folder / "run.lock", f"The folder {folder}"):
        yield


@contextmanager
def owning_rig(rig: Rig) -> Iterator[None]:
    """Locks a rig by each device's address, since two rig files can describe one rig."""
    devices = [rig.stage.settings, *(probe.settings for probe in rig.probes.values())]
    addresses = {
        _one_name(str(address))
        for settings in devices
        for key in ADDRESS_KEYS
        if (address := getattr(settings, key, None))
    }
    with ExitStack() as locks:
        for address in sorted(addresses):
            locks.enter_context(_lock(device_file(address, "lock"), f"The device at {address}"))
        yield


def device_file(address: str, ending: str) -> Path:
    """A temporary file that every process finds for the device at that address."""
    digest = hashlib.sha256(_one_name(address).casefold().encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"nsscan-{digest}.{ending}")


def _one_name(address: str) -> str:
    return str(Path(address).resolve()) if address.startswith("/") else address


@contextmanager
def _lock(path: Path, subject: str) -> Iterator[None]:
    lock = FileLock(path, timeout=0, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{subject} is in use by another nsscan. Let that one end, or stop it with Ctrl-C."
        ) from None
    except OSError as problem:
        raise InputError(
            f"{subject} cannot be locked: {path}: {problem.strerror}. Check its permissions."
        ) from None
    try:
        yield
    finally:
        lock.release()
