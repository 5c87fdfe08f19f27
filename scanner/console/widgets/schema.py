"""What the JSON Schema of a job or a rig says of one key, and its value as a line of text."""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import tomlkit

from scanner.config.editing import inline
from scanner.config.schema import Schema

Kind = Literal["table", "tables", "named tables", "choice", "choices", "flag", "text", "value"]

_TAGS = ("procedure", "driver")
"""The keys whose value says which other keys a table has."""
_UNTAGGED = {"driver": "simulated"}


@dataclass(frozen=True, eq=False)
class KeySchema:
    """The schema of one key."""

    schema: Schema

    @cached_property
    def _forms(self) -> list[Schema]:
        """Each form that its value may take, but for none at all."""
        members = self.schema.get("anyOf") or self.schema.get("oneOf")
        if not members:
            return [self.schema]
        forms = (form for member in members for form in KeySchema(member)._forms)
        return [form for form in forms if form.get("type") != "null"]

    @property
    def description(self) -> str:
        """What the key means."""
        return str(self.schema.get("description", "")).replace("`", "")

    @property
    def default(self) -> Any:
        """The value that holds while the key is left out."""
        return self.schema.get("default")

    @property
    def choices(self) -> list[str]:
        """The words that it takes, if they are fixed."""
        listed = (form.get("enum", [form.get("const")]) for form in self._forms)
        return [choice for choices in listed for choice in choices if isinstance(choice, str)]

    @property
    def item(self) -> "KeySchema":
        """That of each item of a list, or of each named entry of a table."""
        inner = (form.get("items") or form.get("additionalProperties") for form in self._forms)
        firsts = (one[0] if isinstance(one, list) else one for one in inner)
        return KeySchema(next((one for one in firsts if isinstance(one, dict)), {}))

    @property
    def takes_text(self) -> bool:
        """Whether one of its forms is a text."""
        return any(form.get("type") == "string" for form in self._forms)

    @cached_property
    def kind(self) -> Kind:
        """Which editor it gets."""
        types = {form.get("type") for form in self._forms}
        if any("properties" in form for form in self._forms):
            return "table"
        if self.item.schema and self.item.kind == "table":
            return "tables" if "array" in types else "named tables"
        if types == {"array"} and self.item.choices:
            return "choices"
        if self.choices:
            return "choice"
        if any(form.get("format") == "date" for form in self._forms):
            return "value"
        return "flag" if types == {"boolean"} else "text" if types == {"string"} else "value"

    def keys(self, table: dict[str, Any]) -> dict[str, "KeySchema"]:
        """The keys of a table, which may depend on its procedure or its driver."""
        form = self._form_of(table)
        keys = {name: KeySchema(inner) for name, inner in form.get("properties", {}).items()}
        for tag in _TAGS:
            if tag in keys and len(self._forms) > 1:
                every = [choice for one in self._forms for choice in _tag_choices(one, tag)]
                keys[tag] = KeySchema({"enum": every, "description": keys[tag].description})
        return keys

    def required(self, table: dict[str, Any]) -> list[str]:
        """The keys that a table must have."""
        return list(self._form_of(table).get("required", ()))

    def _form_of(self, table: dict[str, Any]) -> Schema:
        table = _UNTAGGED | table
        for form in self._forms:
            if any(str(table.get(tag)).lower() in _tag_choices(form, tag) for tag in _TAGS):
                return form
        return self._forms[0]


def _tag_choices(form: Schema, tag: str) -> list[str]:
    return KeySchema(form.get("properties", {}).get(tag, {})).choices


def as_text(value: Any) -> str:
    """A value as one would type it: a list without its brackets, and rows with ; between them."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
        return "; ".join(map(as_text, value))
    text: str = tomlkit.item(inline(value)).as_string()
    return text[1:-1] if isinstance(value, list) and len(value) > 1 else text


def from_text(text: str, key: KeySchema) -> Any:
    """The reverse. What cannot be read stays text, so that `check` says what is wrong with it."""
    if not (text := text.strip()) or key.kind == "text":
        return text or None
    value = re.sub(r"(?<=\d)\s*[x×]\s*(?=\d)", ", ", text) if '"' not in text else text
    if not value.startswith(("[[", "{")) and key.item.schema.get("type") == "array":
        value = ", ".join(f"[{row.strip(' []')}]" for row in value.split(";") if row.strip(" []"))
        value = f"[{value}]"
    elif key.item.kind == "text" and not value.startswith(("[", "{", '"')):
        return value if key.takes_text and "," not in value else [*map(str.strip, value.split(","))]
    elif not value.startswith(("[", "{")) and ("," in value or key.item.kind == "text"):
        value = f"[{value}]"
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {value}")["value"]
    return text
