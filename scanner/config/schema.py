"""JSON Schemas of job and rig files, so that editors complete and check them."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from geometry.records import Record
from motion.spec import StageSpec
from probes.spec import ProbeSpec
from scanner.config.choices import in_any_case
from scanner.config.job import JobFile
from scanner.config.registry import Group, capabilities_of, installed_drivers
from scanner.config.rig import RigFile, table_model
from scanner.config.writing import make_folder, write_all

Schema = dict[str, Any]

_DIALECT = "http://json-schema.org/draft-07/schema#"


def job_schema(*, any_case: bool = True) -> Schema:
    """The JSON Schema of a job file. Without `any_case`, each choice has one spelling."""
    return _finished(JobFile.model_json_schema(), any_case)


def rig_schema(*, any_case: bool = True) -> Schema:
    """The JSON Schema of a rig file, with the keys of every driver that is installed."""
    schema = RigFile.model_json_schema()
    stages, probes = _tables(StageSpec, "nsscan.stages"), _tables(ProbeSpec, "nsscan.probes")
    schema["properties"]["stage"] = {"oneOf": stages}
    schema["properties"]["probes"] = {"type": "object", "additionalProperties": {"oneOf": probes}}
    return _finished(schema, any_case)


def schema_files() -> dict[str, str]:
    """The text of both schemas, by file name."""
    schemas = {"job.schema.json": job_schema(), "rig.schema.json": rig_schema()}
    return {name: json.dumps(schema, indent=1) + "\n" for name, schema in schemas.items()}


def write_schemas(folder: Path) -> list[Path]:
    """Writes both into a folder, and returns their paths. Raises `InputError`."""
    files = schema_files()
    make_folder(folder)
    write_all(folder, {name: partial(str, text) for name, text in files.items()})
    return [folder / name for name in files]


def _tables(spec: type[Record], group: Group) -> list[Schema]:
    tables = []
    for name, point in sorted(installed_drivers(group).items()):
        driver = point.load()
        table = _inlined(table_model(spec, driver.Settings).model_json_schema())
        table["properties"]["driver"]["const"] = name
        declared = capabilities_of(driver)
        if declared.simulated or (declared.needs_operator and spec is StageSpec):
            # Every key of the geometry has a default.
            table["required"] = [key for key in table["required"] if key in ("driver", "field")]
            if spec is StageSpec:
                table["properties"]["axes"] = _without(table["properties"]["axes"], "required")
        tables.append(table)
    return tables


def _inlined(schema: Schema) -> Schema:
    definitions = schema.pop("$defs", {})

    def resolved(node: Any) -> Any:
        if isinstance(node, list):
            return [resolved(item) for item in node]
        if not isinstance(node, dict):
            return node
        keys = {key: resolved(value) for key, value in node.items() if key != "$ref"}
        if "$ref" in node:
            return resolved(definitions[node["$ref"].rpartition("/")[2]]) | keys
        return keys

    return dict(resolved(schema))


def _without(node: Any, keyword: str) -> Any:
    if isinstance(node, list):
        return [_without(item, keyword) for item in node]
    if isinstance(node, dict):
        return {key: _without(value, keyword) for key, value in node.items() if key != keyword}
    return node


def _finished(schema: Schema, any_case: bool) -> Schema:
    """In draft 7, which TOML editors read. It writes a list of fixed length as `items`."""
    plain = _without(_inlined(schema), "discriminator")
    text = json.dumps(in_any_case(plain) if any_case else plain)
    return {"$schema": _DIALECT, **json.loads(text.replace('"prefixItems":', '"items":'))}
