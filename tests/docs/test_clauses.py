"""Every name on the clause map exists. The source is parsed, since importing it all is slow."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = "".join(
    (ROOT / "docs" / name).read_text("utf-8") for name in ("clauses.md", "traceability.md")
)
ROWS = [line.strip("| ").split(" | ") for line in PAGE.splitlines() if re.match(r"\| \w[.,]", line)]

# The clauses of the draft that demand something.
CLAUSES = (
    *("4.1", "4.2", "4.3.1", "4.3.2", "4.3.3", "4.3.4", "4.3.5", "4.4.1", "4.4.2", "4.4.3"),
    *("4.4.4", "5.1", "5.3.1", "5.3.2", "5.3.3", "5.3.4", "5.3.5", "5.3.5.1", "5.3.5.2"),
    *("5.3.5.3", "5.3.6", "5.3.6.1", "5.3.6.2", "5.3.6.3", "5.4.1", "5.4.2.1", "5.4.2.2"),
    *("5.4.3.1", "5.4.3.2", "5.5", "6", "A.1", "A.2", "B.1", "B.2", "B.3", "C.1", "C.2.1"),
    *("C.2.2", "C.2.3", "C.3.1", "C.3.2", "C.3.3", "C.3.4", "C.3.5", "D.1.1", "D.2.1", "D.2.2"),
    *("D.2.3", "D.3.1", "D.4", "D.5.1"),
)


def definitions(body, prefix=""):
    for node in body:
        match node:
            case ast.ClassDef(name=name):
                yield prefix + name
                yield from definitions(node.body, f"{prefix}{name}.")
            case (
                ast.FunctionDef(name=name)
                | ast.Assign(targets=[ast.Name(id=name)])
                | ast.AnnAssign(target=ast.Name(id=name))
            ):
                yield prefix + name


@cache
def defined_in(path):
    return set(definitions(ast.parse(path.read_bytes()).body)) if path.is_file() else set()


def exists(name):
    if "::" in name:
        file, test = name.split("::")
        return test in defined_in(ROOT / file)
    parts = re.sub(r"^brief\.", "scanner.config.brief.BriefKeys.", name).split(".")
    return any(
        ".".join(parts[depth:]) in defined_in(path)
        for depth in range(1, len(parts))
        for module in [ROOT.joinpath(*parts[:depth])]
        for path in (module.with_suffix(".py"), module / "__init__.py")
    )


def names_in(text):
    """Dotted names and tests. A test without a file is in the one before it."""
    file = ""
    for code in re.findall(r"`([^`]+)`", text):
        if "::" in code:
            given, test = code.split("::")
            file = given or file
            yield f"{file}::{test}"
        elif re.fullmatch(r"[a-z]\w*(\.\w+)+", code):
            yield code


def test_every_name_on_the_page_exists():
    assert [name for name in names_in(PAGE) if not exists(name)] == []


@pytest.mark.parametrize(
    "name",
    [
        "plans.rules.stand_off.gone",
        "plans.gone.min_d_meas_mm",
        "plans.rules.stand_off.StandOff.gone",
        "plans.rules.stand_off.Enclosure",  # Only imported there.
        "brief.gone",
        "tests/plans/rules/test_stand_off.py::test_gone",
        "tests/gone.py::test_a_waiver_is_never_assumed",
    ],
)
def test_a_name_that_is_gone_would_be_noticed(name):
    assert [each for each in names_in(f"`{name}`") if not exists(each)] == [name]


def test_every_clause_has_code_and_a_test_or_is_left_to_the_laboratory():
    met = [row for row in ROWS if len(row) == 4]
    left = [row for row in ROWS if len(row) == 3]
    assert [row for row in met if not (any(names_in(row[2])) and "`tests/" in row[3])] == []
    mapped = {clause for row in met + left for clause in row[0].split(", ")}
    assert [clause for clause in CLAUSES if clause not in mapped] == []
