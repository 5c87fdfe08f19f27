"""Changing keys in a user's TOML file, with its comments and its layout kept."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import tomlkit
from tomlkit.items import AoT, Array, InlineTable

from probes.files.text import decode, read_bytes
from scanner.config.toml import KeyPath, read_toml, with_plain_spaces
from scanner.config.writing import write_all

Change: TypeAlias = tuple[KeyPath, Any]
"""A key and its new value. None removes it, and an index past the end adds to a list."""


def set_keys(path: Path, table: Sequence[str], keys: Mapping[str, Any]) -> None:
    """Changes keys of one table. The old file stays, as `.bak`."""
    data = read_bytes(path)
    text = edited(data, path.name, [([*table, key], value) for key, value in keys.items()])
    write_all(path.parent, {f"{path.name}.bak": lambda: data})
    write_all(path.parent, {path.name: lambda: text})


def edited(data: bytes, name: str, changes: Iterable[Change]) -> str:
    """A file's text after these changes. Raises `InputError` if it is not TOML."""
    read_toml(data, name)
    text = with_plain_spaces(decode(data, name))
    for key, value in changes:
        document = tomlkit.parse(text)
        _change(document, key, value)
        text = tomlkit.dumps(document)
    return text.replace("\n", "\r\n") if b"\r" in data else text


def _change(inner: Any, key: KeyPath, value: Any) -> None:
    step, *rest = key
    is_there = step < len(inner) if isinstance(step, int) else step in inner
    if rest and is_there:
        _change(inner[step], rest, value)
        if value is None and isinstance(inner[step], AoT) and not len(inner[step]):
            del inner[step]
    elif value is None:
        if is_there:
            del inner[step]
    else:
        for later in reversed(rest):
            value = [value] if isinstance(later, int) else {later: value}
        # What stands within a line must stay within it.
        is_inline = isinstance(inner, Array | InlineTable)
        item = inline(value) if is_inline or (is_there and not isinstance(value, dict)) else value
        if isinstance(step, int) and not is_there:
            inner.append(item)
        else:
            inner[step] = (
                inline(value) if is_there and isinstance(inner[step], InlineTable) else item
            )


def inline(value: Any) -> Any:
    """The value in the form that TOML writes within one line."""
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: inline(each) for key, each in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(inline, value))
        return array
    return value
