"""Which key of a job or a rig a finding stands beside."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

from probes.findings import Finding
from scanner.config.toml import place_of

Key: TypeAlias = tuple[str | int, ...]

_OF_THE_EUT = {
    **dict.fromkeys(("mesh-unit-unused", "implausible-size"), "mesh_unit"),
    **dict.fromkeys(("loose-bodies", "mesh-open", "solid-open", "mesh-read-in-part"), "mesh"),
    **dict.fromkeys(("emissions-undeclared", "emission-out-of-range"), "emissions"),
    "antenna-outside": "antennas",
}
_OF_AN_ASSESSMENT = {
    **dict.fromkeys(
        ("too-near", "not-at-separation", "separation", "inquiry-needed"), "separation_mm"
    ),
    **dict.fromkeys(("fit-forecast", "fit-by-source-model"), "extrapolate"),
    **dict.fromkeys(("side-not-assessed", "side-on-support", "side-against-wall"), "sides"),
    **dict.fromkeys(
        ("client-shape-unknown", "client-off-the-skin", "client-holds-antenna"), "clients"
    ),
    "only-aligned": "displacements_mm",
}
"""By the finding's code. Any other stands at the head of its assessment."""


def keys_of(findings: Sequence[Finding], name: str, tables: dict[str, Any]) -> list[Key]:
    """For each finding, a key of the file of that name. It is empty if none is concerned."""
    known = {place_of(name, key): key for key in _keys_in(tables)}
    assessments = {
        str(tables["assessments"][key[1]]["name"]): key[:2]
        for key in known.values()
        if len(key) == 3 and key[::2] == ("assessments", "name")
    }

    def key_of(finding: Finding) -> Key:
        item = finding.where.item
        if key := known.get(item) or known.get(re.sub(r"(\[\d+])+$", "", item)):
            return key
        table, _, missing = item.rpartition(".")
        if table in known:
            return (*known[table], missing)
        if finding.code in _OF_THE_EUT and "eut" in tables:
            return "eut", _OF_THE_EUT[finding.code]
        beside = _OF_AN_ASSESSMENT.get(finding.code)
        only = [*assessments.values()] if beside and len(assessments) == 1 else [()]
        within = assessments.get(finding.where.assessment, only[0])
        return (*within, beside) if within and beside else within

    return [*map(key_of, findings)]


def _keys_in(value: Any, at: Key = ()) -> Iterator[Key]:
    """Every key of a file, and every table in a list."""
    if isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(step, str) or isinstance(inner, dict):
                yield (*at, step)
                yield from _keys_in(inner, (*at, step))
