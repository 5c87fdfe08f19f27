"""The console's changes to users' files, and its forms' reading of the schemas."""

import tomllib

import pytest

from geometry.records import InputError
from scanner.config.editing import edited
from scanner.config.schema import job_schema, rig_schema
from scanner.console import set_up
from scanner.console.widgets.placing import keys_of
from scanner.console.widgets.schema import KeySchema, as_text, from_text
from scanner.console.workspace import Workspace
from scanner.examples import example_folder, examples
from tests.scanner.jobs import TOP, pad, written

JOB, RIG = KeySchema(job_schema()), KeySchema(rig_schema())
TEXT = b"""# The pad\r
[eut]\r
name = "Pad"  # as on its label\r
antennas = [{ size_mm = 40 }]\r
\r
[[assessments]]  # the only one\r
name = "a"\r
"""


def after(*changes):
    return edited(TEXT, "job.toml", changes)


def test_comments_and_line_ends_stay():
    text = after((["eut", "name"], 'A "new" name'), (["assessments", 0, "sides"], ["top"]))
    assert [part in text for part in ("# The pad\r\n", "# as on its label", "# the only one")] == [
        True
    ] * 3
    assert "\n" not in text.replace("\r\n", "")
    assert tomllib.loads(text)["eut"]["name"] == 'A "new" name'


def test_tables_are_added_and_removed_wherever_they_stand():
    tables = tomllib.loads(
        after(
            (["eut", "antennas", 1, "size_mm"], [30, 20]),
            (["eut", "emissions", 0], {"frequency_hz": 1e5}),
            (["assessments", 0, "clients", 0, "name"], "phone"),
            (["assessments", 0, "pitch_mm"], 4),
            (["assessments", 1], {}),
            (["eut", "support"], "floor"),
            (["eut", "antennas", 0], None),
            (["eut", "absent", "key"], None),
        )
    )
    assert tables == {
        "eut": {
            "name": "Pad",
            "support": "floor",
            "antennas": [{"size_mm": [30, 20]}],
            "emissions": [{"frequency_hz": 1e5}],
        },
        "assessments": [{"name": "a", "pitch_mm": 4, "clients": [{"name": "phone"}]}, {}],
    }
    assert "assessments" not in tomllib.loads(after((["assessments", 0], None)))


def test_undo_never_loses_an_editors_change(tmp_path):
    (tmp_path / "job.toml").write_bytes(TEXT)
    files = Workspace(tmp_path)
    files.edit("job.toml", [(["eut", "name"], "B")])
    files.undo("job.toml")
    assert files.read("job.toml") == TEXT
    files.edit("job.toml", [(["eut", "name"], "B")])
    files.write("job.toml", TEXT + b"# more")
    with pytest.raises(InputError, match="changed elsewhere"):
        files.undo("job.toml")
    assert files.read("job.toml").endswith(b"# more")


def fields(schema, value):
    """Each value of a file that a form shows in a field, with its schema."""
    if schema.kind == "table":
        for key, inner in value.items():
            yield from fields(schema.keys(value)[key], inner)
    elif "table" in schema.kind:
        for inner in value.values() if isinstance(value, dict) else value:
            yield from fields(schema.item, inner)
    else:
        yield schema, value


@pytest.mark.parametrize("example", examples())
def test_every_key_of_the_examples_has_a_field_that_gives_it_back_unchanged(example):
    for root, name in ((JOB, "job.toml"), (RIG, "rig.toml")):
        tables = tomllib.loads((example_folder(example) / name).read_text("utf-8"))
        for schema, value in fields(root, tables):
            if schema.kind == "choice":
                assert value in schema.choices
            elif schema.kind in ("text", "value"):
                assert from_text(as_text(value), schema) == value


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("displacements_mm", "8, 0, 0", [[8, 0, 0]]),
        ("displacements_mm", "8,0,0; 0,0,3", [[8, 0, 0], [0, 0, 3]]),
        ("displacements_mm", "[]", []),
        ("loads", "empty, half full", ["empty", "half full"]),
        ("separation_mm", " 2.5 ", 2.5),
        ("separation_mm", "2 mm", "2 mm"),
        ("separation_mm", "", None),
        ("rationale", "5", "5"),
    ],
)
def test_what_is_typed(key, typed, value):
    schema = JOB.keys({})["assessments"].item.keys({"procedure": "WPT"})[key]
    assert from_text(typed, schema) == value


def clicked(folder, job, function, point_mm, eye_mm, *arguments):
    (path,) = written(folder, job)
    changes = function(path, set_up.Click(point_mm, eye_mm), *arguments)
    return tomllib.loads(edited(path.read_bytes(), path.name, changes))


def test_a_coil_that_is_placed_again_takes_its_simulated_source_along(tmp_path):
    keys = {"size_mm": 9, "frequency_hz": 1e5, "current_a": 1}
    job = clicked(tmp_path, pad(), set_up.place_coil, (40, 5, 806), (300, -200, 900), 0, keys, 2)
    for (coil,) in (job["eut"]["antennas"], job["simulation"]["coils"]):
        assert (coil["centre_mm"], coil["normal"], coil["size_mm"]) == ([38, 5, 6], [1, 0, 0], 9)


def test_without_a_charger_a_client_becomes_a_part_of_the_enclosure(tmp_path):
    job = clicked(
        tmp_path, pad(), set_up.lay_client, (5, 5, 812), (0, -90, 990), "tag", (9, 9, 2), 0
    )
    (part,) = job["eut"]["additions"]
    assert (part["position_mm"], part["rotation_deg"]) == ([5, 5, 12], [0, 0, 0])


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"separation_mm": "far"}, "separation_mm"),
        ({"sides": ["top", "tip"]}, "sides"),
        ({"separation_mm": None}, "separation_mm"),
        ({"colour": "red"}, "colour"),
        ({"inaccessible": {}}, "sides"),
    ],
)
def test_a_finding_stands_beside_its_key(tmp_path, change, key):
    job = pad({name: value for name, value in (TOP | change).items() if value is not None})
    findings = [
        one for one in set_up.findings_of(*written(tmp_path, job), None) if one.forbids_pass
    ]
    assert {*keys_of(findings, "job.toml", job)} == {("assessments", 0, key)}
    assert {*keys_of(findings, "rig.toml", {"stage": {}})} == {()}
