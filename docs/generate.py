"""Rewrites the parts of the manual that come from the code. Run as `python -m docs.generate`."""

import ast
import json
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from probes.findings import Severity
from scanner.config.schema import Schema, job_schema, rig_schema
from scanner.control.states import STATES, diagram

DOCS = Path(__file__).parent
_MARK = "<!-- What follows is written by docs/generate.py. -->"
_PACKAGES = ("geometry", "motion", "probes", "plans", "scanner")
_TYPES = {"number": "number", "integer": "whole number", "string": "text", "boolean": "true, false"}


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    rows = [f"| `{name}` | {about} |" for name, about in STATES.items()]
    states = ["```mermaid", diagram(), "```", "", "| State | What it does |", "|---|---|", *rows]
    parts = {
        "job.md": _sections(job_schema(any_case=False), "", {}),
        "rig.md": _sections(rig_schema(any_case=False), "", {}),
        "architecture.md": states,
        "findings.md": _finding_codes(),
    }
    return {
        DOCS / name: "\n".join([_written_part(DOCS / name), _MARK, "", *lines]).rstrip() + "\n"
        for name, lines in parts.items()
    }


def finding_calls() -> Iterator[tuple[str, str | None, list[str], str]]:
    """Each call in the source that makes a finding: its place, code, severities and clause."""
    for path in sorted(
        path for package in _PACKAGES for path in (DOCS.parent / package).rglob("*.py")
    ):
        for call in ast.walk(ast.parse(path.read_bytes())):
            if not isinstance(call, ast.Call) or isinstance(call.func, ast.Attribute):
                continue
            names = {node.id for node in ast.walk(call.func) if isinstance(node, ast.Name)}
            if severities := [name for name in get_args(Severity) if name in names]:
                texts = [getattr(argument, "value", None) for argument in call.args]
                clause, _, code = (
                    text if isinstance(text, str) else None for text in [*texts, None, None][:3]
                )
                yield f"{path.name}:{call.lineno}", code, severities, clause or ""


def described_codes() -> dict[str, dict[str, list[str]]]:
    """By topic and code, its meaning and its remedy."""
    return tomllib.loads((DOCS / "finding_codes.toml").read_text("utf-8"))


def _finding_codes() -> Iterator[str]:
    severities, clauses = defaultdict(set), defaultdict(set)
    for _, code, of_call, clause in finding_calls():
        severities[code].update(of_call)
        clauses[code].add(clause)
    for topic, codes in described_codes().items():
        yield from (
            f"### {topic}",
            "",
            "| Code | Severity | Clause | Meaning | Remedy |",
            "|---|---|---|---|---|",
        )
        for code, (meaning, remedy) in codes.items():
            severity = ", ".join(name for name in get_args(Severity) if name in severities[code])
            clause = (
                ", ".join(sorted(clauses[code] - {""})) if len(clauses[code]) < 4 else "several"
            )
            yield f"| `{code}` | {severity} | {clause} | {meaning} | {remedy} |"
        yield ""


def _written_part(path: Path) -> str:
    return path.read_text("utf-8").partition(_MARK)[0].rstrip() + "\n"


def _sections(table: Schema, path: str, seen: dict[str, str], title: str = "") -> Iterator[str]:
    """A table's keys, then the tables within it. One that has been described is referred to."""
    keys, inner = table["properties"], []
    yield f"### {title or 'At the top of the file'}"
    yield ""
    if about := _line(table.get("description", "").split("\n\n")[0]):
        yield from (about, "")
    yield from ("| Key | Takes | Default | Meaning |", "|---|---|---|---|") if keys else ()
    for key, schema in keys.items():
        name = f"{path}.{key}".lstrip(".")
        kind = _kind(schema)
        if found := _table_in(schema, name):
            nested, name, heading = found
            identity = json.dumps(nested.get("properties") or nested.get("oneOf"))
            if identity not in seen:
                seen[identity] = heading
                inner.append((nested, name, heading))
            kind = heading if seen[identity] == heading else f"{heading}, as {seen[identity]}"
        default = "required" if key in table.get("required", ()) else _default(schema, found)
        # A nested table's description heads its own section.
        about = "" if "properties" in schema else _line(schema.get("description", ""))
        yield f"| `{key}` | {kind} | {default} | {about} |"
    yield ""
    for nested, name, heading in inner:
        for variant, label in _variants(nested):
            yield from _sections(variant, name, seen, heading + label)


def _table_in(schema: Schema, name: str) -> tuple[Schema, str, str] | None:
    schema = next((each for each in schema.get("anyOf", ()) if _table_in(each, name)), schema)
    items, values = schema.get("items"), schema.get("additionalProperties")
    if isinstance(items, dict) and _is_table(items):
        return items, name, f"`[[{name}]]`"
    if isinstance(values, dict) and _is_table(values):
        return values, f"{name}.NAME", f"`[{name}.NAME]`"
    return (schema, name, f"`[{name}]`") if _is_table(schema) else None


def _is_table(schema: Schema) -> bool:
    return "properties" in schema or "oneOf" in schema


def _variants(table: Schema) -> Iterator[tuple[Schema, str]]:
    """Of a table with several kinds: the keys that all share, then each kind's own."""
    if not (kinds := table.get("oneOf")):
        yield table, ""
        return
    tag = "procedure" if "procedure" in kinds[0]["properties"] else "driver"
    strictest = max(kinds, key=lambda kind: len(kind["required"]))
    shared = {
        key: schema
        for key, schema in strictest["properties"].items()
        if key != tag and all(key in kind["properties"] for kind in kinds)
    }
    names = [kind["properties"][tag]["const"] for kind in kinds]
    required = [tag, *strictest["required"]]
    yield {"properties": {tag: {"enum": names}} | shared, "required": required}, ""
    for name, kind in zip(names, kinds, strict=True):
        own = {
            key: schema
            for key, schema in kind["properties"].items()
            if key != tag
            and schema.get("default") != shared.get(key, {"default": ...}).get("default")
        }
        if own:
            about = kind.get("description", "") if tag == "procedure" else ""
            yield kind | {"properties": own, "description": about}, f' with `{tag} = "{name}"`'


def _kind(schema: Schema) -> str:
    if "anyOf" in schema:
        return " or ".join(_kind(each) for each in schema["anyOf"] if each.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(_shown(each) for each in schema.get("enum") or [schema["const"]])
    if isinstance(items := schema.get("items"), list):
        return f"{len(items)} × {_kind(items[0])}"
    if items:
        return f"list of {_kind(items)}"
    return "date" if schema.get("format") == "date" else _TYPES.get(schema.get("type"), "table")


def _default(schema: Schema, table: object) -> str:
    value = schema.get("default")
    return "" if table or value in (None, "", []) else _shown(value)


def _shown(value: Any) -> str:
    return "`" + re.sub(r"\.0\b", "", json.dumps(value, ensure_ascii=False)) + "`"


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
