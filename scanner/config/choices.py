"""Letter case does not matter in a file's choices, such as "WPT" for "wpt"."""

import re
from collections.abc import Iterable, Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


def spelt_as(given: object, choices: Iterable[object]) -> Any:
    """The one choice that differs from `given` in letter case at most; or else `given`."""
    if not isinstance(given, str):
        return given
    alike = {one for one in choices if isinstance(one, str) and one.lower() == given.lower()}
    return alike.pop() if len(alike) == 1 else given


def respelt(value: Any, *annotations: Any) -> Any:
    """What a file gives for one of these types, with each choice spelt as the type has it."""
    kinds = [kind for annotation in annotations for kind in _alternatives(annotation)]
    if isinstance(value, list):
        items = [item for kind in kinds if get_origin(kind) is tuple for item in get_args(kind)]
        is_numbers = not any(isinstance(item, str | dict) for item in value)
        return value if is_numbers else [respelt(item, *items) for item in value]
    if isinstance(value, dict):
        return _table(value, kinds)
    return value if str in kinds else spelt_as(value, _choices(kinds))


def in_any_case(schema: Any) -> Any:
    """A JSON Schema that takes its choices in any case. Editors still offer the usual spelling."""
    if isinstance(schema, list):
        return [in_any_case(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    keys = {key: value if key == "default" else in_any_case(value) for key, value in schema.items()}
    choices = [keys["const"]] if "const" in keys else keys.get("enum")
    if not isinstance(choices, list) or not all(isinstance(one, str) for one in choices):
        return keys
    pattern = "|".join("".join(map(_either_case, one)) for one in choices)
    others = {key: value for key, value in keys.items() if key not in ("const", "enum")}
    return others | {"anyOf": [{"enum": choices}, {"pattern": f"^({pattern})$"}]}


def _either_case(letter: str) -> str:
    if letter.lower() != letter.upper():
        return f"[{letter.lower()}{letter.upper()}]"
    return letter if letter in "- " else re.escape(letter)


def _table(table: dict[str, Any], kinds: list[Any]) -> dict[str, Any]:
    models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
    if models:
        return {
            key: respelt(
                value,
                *(one.model_fields[key].annotation for one in models if key in one.model_fields),
            )
            for key, value in table.items()
        }
    pairs = [get_args(kind) for kind in kinds if get_origin(kind) in (dict, Mapping)]
    keys, values = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    spelt = {respelt(key, *keys): respelt(value, *values) for key, value in table.items()}
    return spelt if len(spelt) == len(table) else table  # Neither of two spellings may be lost.


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    else:
        yield annotation


def _choices(kinds: Iterable[Any]) -> list[object]:
    return [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
