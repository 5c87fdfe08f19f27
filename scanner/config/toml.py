"""Reading a TOML file into a model, with every problem named by file, key and remedy."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from probes.files.text import decode
from probes.findings import Finding, Location, Refused, error
from scanner.config.choices import respelt
from scanner.config.limits import check_lengths, check_size, check_text

Model = TypeVar("Model", bound=BaseModel)
KeyPath = Sequence[str | int]

FORMAT = 1
"""Of job and rig files."""

_MAX_PROBLEMS = 40
_MAX_SHOWN = 200
_MAX_MESSAGE = 800
_SYNTAX_HINTS = (
    (r"[“”„‘’«»]", 'Use plain quotation marks ("), not those of a word processor.'),
    (r'"[^"]*\\', "Write paths with / or in single quotes, since a backslash starts an escape."),
    (r"=\s*-?\d+,\d", "Write decimals with a point: 0.5."),
    (r"=\s*-?[\d.]+\s*[^\s\d.#_eE]", "Write the number alone; the key's name gives its unit."),
    (r"=\s*-?\.\d", "Write a zero before the point: 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true or false in small letters."),
    (r"=\s*[^\W\d]", "Put text in quotation marks."),
)
_REMEDIES = {
    "missing": "is missing. Add it",
    "float_type": "must be a number, without quotation marks or a unit",
    "int_type": "must be a whole number, without quotation marks",
    "finite_number": "must be an ordinary number, not nan or inf",
    "bool_type": "must be true or false, without quotation marks",
    "string_type": "must be text in quotation marks",
    "string_too_short": "cannot be empty",
    "tuple_type": "must be a list, in square brackets",
    "model_type": "must be a table, headed by its name in single square brackets",
    "dict_type": "must be a table, headed by its name in single square brackets",
    "model_attributes_type": "must be a table",
    "literal_error": "must be {expected}",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be {ge:g} or more",
    "less_than": "must be under {lt:g}",
    "less_than_equal": "must be {le:g} or less",
    "too_short": "needs at least {min_length} in its list",
    "too_long": "takes at most {max_length} in its list",
    "union_tag_not_found": "needs the key {discriminator}",
    "union_tag_invalid": "has {discriminator} = '{tag}', which must be one of {expected_tags}",
}


def read_toml(data: bytes, name: str) -> dict[str, Any]:
    """The tables of a file as any editor saves it. Refuses a format newer than `FORMAT`."""
    check_size(len(data), name)
    text = decode(data, name)
    check_text(text, name)
    try:
        tables = tomllib.loads(with_plain_spaces(text))
    except (ValueError, RecursionError) as problem:
        raise Refused(
            error("", f"{name}: {_syntax_problem(problem, text)}", "invalid-toml")
        ) from None
    check_lengths(tables, name)
    version = tables.get("format", FORMAT)
    if type(version) is int and version > FORMAT:
        message = f"{name} has format = {version}, and this nsscan reads {FORMAT}. Update nsscan."
        raise Refused(error("", message, "newer-format"))
    return tables


def with_plain_spaces(text: str) -> str:
    """What is pasted from a page often has spaces that only look like spaces."""
    plain = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    try:
        if plain != text:
            tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return plain
    return text


def _syntax_problem(problem: Exception, text: str) -> str:
    found = re.search(r"at line (\d+)", str(problem))
    line = (text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]).strip()
    hint = next((hint for sign, hint in _SYNTAX_HINTS if re.search(sign, line[:_MAX_SHOWN])), "")
    if re.search("overwrite|twice|redefine", str(problem)):
        hint = "A key or a [table] may appear only once; one that repeats is headed [[like this]]."
    hint = hint or "Each line is a [table], or key = value."
    return f"this is not valid TOML. {_shortened(str(problem))}: {line[:80]!r}. {hint}"


def validated(model: type[Model], tables: Any, name: str, at: KeyPath = ()) -> Model:
    """The `model` in `tables`, which stand under `at` in the file `name`. Raises `Refused`."""
    tables = respelt(tables, model)
    try:
        return model.model_validate(tables)
    except ValidationError as invalid:
        details = invalid.errors(include_url=False)[: 10 * _MAX_PROBLEMS]
        raise Refused(*_findings(model, details, tables, name, at)) from None


def differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yields each key whose value differs, as in `assessments[2].sides`, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        alike = isinstance(old, tuple) and isinstance(new, tuple) and len(old) == len(new)
        if alike and isinstance(old[0], dict):
            for number, pair in enumerate(zip(old, new, strict=True), 1):
                yield from differences(*pair, f"{key}[{number}]")
        else:
            yield key, old, new


def _findings(
    model: type[BaseModel], details: list[ErrorDetails], tables: Any, name: str, at: KeyPath
) -> list[Finding]:
    by_key: dict[tuple[str | int, ...], str] = {}
    # Of the ways in which a value fails a union, the one that got its type right says most.
    # A list is also "too short" once its own items have failed.
    for detail in sorted(
        details, key=lambda detail: detail["type"].endswith(("_type", "too_short"))
    ):
        path = tuple(_in_file(detail, tables))
        if not any(other[: len(path)] == path for other in by_key) or _stands_alone(detail):
            by_key.setdefault(path, _problem(detail, model))
    findings = []
    for path, problem in [*by_key.items()][:_MAX_PROBLEMS]:
        place = place_of(name, [*at, *path])
        finding = error("", _shortened(place + problem, _MAX_MESSAGE), "invalid-key")
        findings.append(
            finding.model_copy(update={"where": Location(item=_shortened(place, _MAX_MESSAGE))})
        )
    return findings


def place_of(name: str, key: KeyPath) -> str:
    """How a finding's location names a key of a file."""
    return f"{name}: {_key(key)}"


def _shortened(text: str, most: int = _MAX_SHOWN) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


def _stands_alone(detail: ErrorDetails) -> bool:
    return detail["type"] in ("value_error", "extra_forbidden")


def _in_file(detail: ErrorDetails, value: Any) -> Iterator[str | int]:
    """The error's location, without the names that pydantic gives to the members of a union."""
    location = detail["loc"]
    for depth, step in enumerate(location):
        last = depth == len(location) - 1
        in_list = isinstance(value, list) and isinstance(step, int) and step < len(value)
        is_tag = isinstance(value, dict) and value.get("procedure") == step and not last
        if in_list or (isinstance(value, dict) and step in value and not is_tag):
            value = value[step]
            yield step
        elif last and detail["type"] == "missing" and isinstance(step, str):
            yield step


def _key(path: KeyPath) -> str:
    """As in `assessments[2].sides`, counting from 1."""
    text = "".join(
        f"[{step + 1}]" if isinstance(step, int) else f".{_shortened(step)}" for step in path
    )
    return text.removeprefix(".") or "the file"


def _problem(detail: ErrorDetails, root: type[BaseModel]) -> str:
    kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
    if kind == "extra_forbidden":
        return f" is not a key here. {_instead(root, detail['loc'])}"
    if kind == "missing" and isinstance(detail["loc"][-1], int):
        return f" has only {len(given)} in its list. Give all of them, as in [x, y, z]."
    if kind == "tuple_type" and isinstance(given, dict):
        header = ".".join(step for step in detail["loc"] if isinstance(step, str))
        return f" may repeat, so its heading takes double brackets: [[{header}]]."
    if kind == "value_error":
        return f": {context['error']}".rstrip(".") + "."
    remedy = (
        _REMEDIES[kind].format(**context) if kind in _REMEDIES else f"is not valid: {detail['msg']}"
    )
    remedy = remedy.replace("1e-06 or more", "above 0")
    shown = "" if isinstance(given, dict) else f" (it is {_as_toml(given)})"
    return f" {remedy}{shown}."


def _as_toml(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _instead(root: type[BaseModel], location: KeyPath) -> str:
    key, models = _shortened(str(location[-1])), [root]
    for step in location[:-1]:
        tagged = [model for model in models if step in get_args(_annotation(model, "procedure"))]
        within = [inner for model in models for inner in _models_in(_annotation(model, step))]
        models = tagged or within or models
    known = list(dict.fromkeys(name for model in models for name in model.model_fields))
    close = [name for name in known if name.startswith(f"{key.lower()}_")]
    if close := close or difflib.get_close_matches(key.lower(), known, 1, 0.7):
        return f"Did you mean {close[0]}?"
    if key in root.model_fields:
        return "It belongs at the top of the file, above the first [table]."
    return f"Remove it, or move it to its own table. The keys here: {', '.join(known)}."


def _annotation(model: type[BaseModel], key: str | int) -> Any:
    field = model.model_fields.get(str(key))
    return field and field.annotation


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
