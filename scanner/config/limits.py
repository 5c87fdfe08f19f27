"""How much a job or a rig file may hold. What makes parsing slow is refused before that."""

import re
from pathlib import Path

from geometry.records import InputError
from plans.model.target import MAX_TARGETS
from probes.files.text import read_bytes

MAX_TOML_BYTES = 16_000_000
"""Room for `MAX_TARGETS` points, written in full precision."""
MAX_LINES = 6 * MAX_TARGETS
MAX_KEYS = 50_000
MAX_COMMAS = 4 * MAX_TARGETS
MAX_NAME = 1000
MAX_TEXT = 100_000
MAX_KEY_DEPTH = 20
"""The parser's time and memory grow as the square of a dotted key's depth."""

_REMEDY = "A job or a rig is a short text: check that this is the right file."

_COUNTED = (
    ("=", MAX_KEYS, "keys"),
    ("[", MAX_TARGETS + MAX_KEYS, "tables and lists"),
    (",", MAX_COMMAS, "items in its lists"),
)
_LONG_TEXT = re.compile(rf'=[ \t]*+"(?:"")?+[^"]{{{MAX_TEXT + 1}}}')
_COMMENT_LINE = re.compile(r"^[ \t]*+#.*", re.MULTILINE)
_ROW = re.compile(r"\[\s*+[-+\d]")
_ROW_AS_VALUE = re.compile(r"=\s*+\[\s*+[-+\d]")
_NAME = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"[\n{{,]\[{{0,2}}(?:{_NAME}\.){{{MAX_KEY_DEPTH}}}")


def check_size(size_bytes: int, name: str) -> None:
    """Raises `InputError` for a job or a rig of that size, if it is too large."""
    if size_bytes > MAX_TOML_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_TOML_BYTES // 10**6} MB. {_REMEDY}")


def toml_bytes(path: Path, name: str) -> bytes:
    """The content of a job or a rig. One that is too large is refused before it is read whole."""
    data = read_bytes(path, MAX_TOML_BYTES + 1)
    check_size(len(data), name)
    return data


def check_text(text: str, name: str) -> None:
    """Raises `InputError` if parsing this text would only lead to a late refusal."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{name} is over the limit of {MAX_LINES:,} lines. {_REMEDY}")
    text = _COMMENT_LINE.sub("", text)
    if text.count("[") > MAX_TARGETS:
        points = _ROW.subn("", text)[1] - _ROW_AS_VALUE.subn("", text)[1]
        if points > MAX_TARGETS:
            raise InputError(
                f"{name} lists {points:,} points, and the limit is {MAX_TARGETS:,}. List fewer, "
                "or split the job."
            )
    for sign, most, what in _COUNTED:
        if text.count(sign) > most:
            raise InputError(f"{name} is over the limit of {most:,} {what}. {_REMEDY}")
    if _LONG_TEXT.search(text):
        raise InputError(f"{name} has a text of over {MAX_TEXT:,} characters. {_REMEDY}")
    if _DEEP_KEY.search(f"\n{text}"):
        raise InputError(f"{name} has a key with over {MAX_KEY_DEPTH} dotted parts. {_REMEDY}")


def check_lengths(tables: dict[str, object], name: str) -> None:
    """Raises `InputError` for a name or a text that is too long to show."""
    waiting = list(tables.items())
    while waiting:
        key, value = waiting.pop()
        if isinstance(value, dict):
            waiting += value.items()
        elif isinstance(value, list):
            waiting += [(key, item) for item in value if isinstance(item, str | dict)]
        elif isinstance(value, str) and len(value) > (
            most := MAX_NAME if key == "name" else MAX_TEXT
        ):
            raise InputError(
                f"{name}: the {key[:60]} that begins {value[:30]!r} has {len(value):,} "
                f"characters, and the limit is {most:,}. Shorten it."
            )
