"""A limit on where a process reads the files that users name. The browser console sets one."""

from pathlib import Path

from geometry.records import InputError

_root: Path | None = None


def confine_to(folder: Path | None) -> None:
    """From now on, `allowed` refuses whatever lies outside this folder."""
    global _root
    _root = None if folder is None else folder.resolve()


def allowed(path: Path) -> Path:
    """The same path. Raises `InputError` if this process may not read there."""
    return path if _root is None else within(_root, path)


def within(root: Path, path: Path) -> Path:
    """The same path. Raises `InputError` if it leads out of `root`, by a link or otherwise."""
    try:
        is_inside = path.resolve().is_relative_to(root)
    except (OSError, ValueError, RuntimeError):
        is_inside = False
    if not is_inside:
        raise InputError(
            f"{path} lies outside {root}, where the console was started. Copy it into that "
            "folder, or start the console in a folder that holds both."
        )
    return path
