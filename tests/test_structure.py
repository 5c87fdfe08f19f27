"""Rules about the source that import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

from scanner import sdk
from scanner.config.registry import installed_drivers

ROOT = Path(__file__).parents[1]
NODES = [
    (path.relative_to(ROOT).as_posix(), node)
    for package in ("geometry", "motion", "probes", "plans", "scanner")
    for path in (ROOT / package).rglob("*.py")
    for node in ast.walk(ast.parse(path.read_bytes()))
]


def test_no_class_name_is_defined_twice():
    counts = Counter(node.name for _, node in NODES if isinstance(node, ast.ClassDef))
    assert {name for name, count in counts.items() if count > 1} <= {"Settings"}


def test_no_code_compares_a_drivers_name():
    names = {*installed_drivers("nsscan.stages"), *installed_drivers("nsscan.probes")}
    assert {"simulated", "manual", "grbl"} <= names
    compared = [
        f"{path}:{node.lineno}"
        for path, node in NODES
        if isinstance(node, ast.Compare | ast.MatchValue)
        and any(isinstance(part, ast.Constant) and part.value in names for part in ast.walk(node))
    ]
    assert compared == []


def test_the_driver_guide_names_all_that_the_sdk_exports():
    guide = (ROOT / "docs" / "drivers.md").read_text("utf-8")
    assert [name for name in sdk.__all__ if f"`{name}`" not in guide] == []
