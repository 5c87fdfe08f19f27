"""Runnable jobs and rigs, a folder each, for `nsscan init` and `nsscan demo`."""

import difflib
from functools import partial
from pathlib import Path

from geometry.records import InputError
from scanner.config.schema import write_schemas
from scanner.config.writing import make_folder, write_all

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


def write_example(name: str, folder: Path) -> list[Path]:
    """Copies an example, and adds the schemas. Raises `InputError`, and never overwrites."""
    files = sorted(path for path in example_folder(name).iterdir() if path.is_file())
    if there := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(
            f"{folder / there[0]} exists, and is left as it is. Name a new folder: "
            f"nsscan init {name} DIR"
        )
    make_folder(folder)
    contents = {file.name: file.read_bytes() for file in files}
    for kind in ("job", "rig"):
        directive = f"#:schema ./{kind}.schema.json\n".encode()
        contents[f"{kind}.toml"] = directive + contents[f"{kind}.toml"]
    write_all(folder, {file: partial(bytes, content) for file, content in contents.items()})
    write_schemas(folder)
    return [folder / file.name for file in files]
