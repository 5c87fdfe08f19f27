"""Job and rig files as people write them: each mistake named with its file, key and remedy."""

import codecs
import json
import tomllib

import jsonschema
import pytest
import tomlkit
import trimesh

from scanner.config.editing import set_keys
from scanner.config.loading import load_job
from scanner.config.rig import rig_of
from scanner.config.schema import job_schema, rig_schema
from scanner.examples import example_folder, examples
from tests.cli import nsscan
from tests.scanner.jobs import GANTRY, SPOTS, TOP, pad, probes, written

JOB = """\
[eut]
name = "Socle à induction"
box_mm = [80, 60, 12]

[[assessments]]
name = "côté"
procedure = "surface"
separation_mm = 25
sides = ["top"]
"""


def refusal(folder, text, rig=None):
    (folder / "job.toml").write_text(text, "utf-8")
    options = []
    if rig is not None:
        (folder / "rig.toml").write_text(tomlkit.dumps(rig), "utf-8")
        options = ["--rig", folder / "rig.toml"]
    ran = nsscan("check", folder / "job.toml", *options)
    assert ran.code == 2
    return ran.err


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("separation_mm", "seperation_mm", "Did you mean separation_mm?"),
        ("box_mm", "box", "eut.box is not a key here. Did you mean box_mm?"),
        ("= 25", '= "25"', "assessments[1].separation_mm must be a number"),
        ("= 25", "= true", "separation_mm must be a number"),
        ("= 25", "= nan", "separation_mm must be an ordinary number"),
        ("= 25", "= -1", "separation_mm must be 0 or more (it is -1)"),
        ("= 25", "= 25,5", "Write decimals with a point"),
        ("= 25", "= 25 mm", "Write the number alone"),
        ("= 25", "= 1" + "0" * 5000, "not valid TOML"),
        ("= 25", "= 15", "may go as close as 20.4 mm"),
        ('"surface"', '"surfaces"', "must be one of 'surface'"),
        ('"surface"', "surface", "Put text in quotation marks"),
        ('"surface"', "“surface”", "Use plain quotation marks"),
        ('procedure = "surface"', "", "assessments[1] needs the key 'procedure'"),
        ('["top"]', '["up"]', "assessments[1].sides[1] must be 'top'"),
        ('["top"]', '"top"', "sides must be a list"),
        ('["top"]', "[]", "sides needs at least 1"),
        ("[80, 60, 12]", "[80, 60]", "eut.box_mm has only 2"),
        ("[80, 60, 12]", "[80, 60, 0]", "eut.box_mm[3] must be above 0"),
        ("box_mm = [80, 60, 12]", "", "exactly one of mesh, box_mm and cylinder_mm"),
        ("box_mm = [80, 60, 12]", 'mesh = "gone.stl"', "gone.stl cannot be read"),
        ("box_mm = [80, 60, 12]", r'mesh = "C:\Users\pad.stl"', "Write paths with /"),
        ("box_mm = [80, 60, 12]", r'mesh = "parts\new.stl"', "Write paths with /"),
        ("[[assessments]]", "[assessments]", "double brackets: [[assessments]]"),
        ("[eut]", '[eut]\nenvironment = "controlled"', "belongs at the top of the file"),
        ("[eut]", '[eut]\nname = "twice"', "only once"),
        ("[eut]", "format = 2\n[eut]", "Update nsscan"),
        ("sides", 'configurations = ["x"]\nsides', 'no [[configurations]] is named "x"'),
        ("[eut]", "[eut]\nposition_mm = [0, 0, -5]", "under the floor"),
        (JOB, "", "eut is missing"),
        (JOB, '[stage]\ndriver = "simulated"', "is a rig file, where a job is wanted"),
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_a_mistake_in_the_job_is_named(tmp_path, old, new, expected):
    assert expected in refusal(tmp_path, JOB.replace(old, new))


@pytest.mark.parametrize(
    ("rig", "expected"),
    [
        ({"stage": {"driver": "grble"}}, "rig.toml: stage.driver is 'grble'. It must be one of"),
        ({"stage": {"driver": "grbl", "port": "COM3"}}, "stage.origin_mm is missing"),
        ({"stage": GANTRY | {"driver": "grbl"}}, "stage.port is missing"),
        ({"stage": GANTRY | {"driver": "grbl", "prot": "COM3"}}, "Did you mean port?"),
        ({"stage": {"driver": "simulated", "axes": {"x": {"travel_mm": [9, 1]}}}}, "[lowest, high"),
        ({"stage": {"driver": "simulated", "axes": 3}}, "stage.axes must be a table"),
        ({"stage": {"driver": "simulated", "origin_mm": [0, 0, 805]}}, "not clear of the EUT"),
        (pad(), "is a job file, where a rig is wanted"),
        ({"stage": "grbl"}, "stage must be a table"),
        ({"probes": {"field": "H"}}, "probes.field must be a table"),
        ({"probes": {"h": {"field": "H", "driver": "manual"}}}, "h.tip_radius_mm is missing"),
        ({"probes": {"h": {"field": "H", "driver": "simulated"}}}, "the rig has no E probe"),
        ({"probes": probes(h={"tip_radius_mm": 30})}, 'probe "h": the probe\'s housing'),
    ],
)  # fmt: skip
def test_a_mistake_in_the_rig_is_named(tmp_path, rig, expected):
    assert expected in refusal(tmp_path, JOB, rig)


@pytest.mark.parametrize(
    ("listed", "second", "expected"),
    [(["a"], "B", 'no assessment lists the configuration "b"'), (["a", "b"], "", "only the")],
)
def test_no_transmitter_drops_out_of_the_total_unnoticed(tmp_path, listed, second, expected):
    configurations = [{"name": "a", "transmitter": "A"}, {"name": "b", "transmitter": second}]
    job = pad(TOP | {"configurations": listed}, configurations=configurations)
    assert expected in refusal(tmp_path, tomlkit.dumps(job))


def test_a_configuration_that_moves_antennas_places_each_of_them(tmp_path):
    job = pad(TOP, configurations=[{"name": "a", "antenna_centres_mm": [[0, 0, 5]] * 3}])
    assert "one [x, y, z] for each of the" in refusal(tmp_path, tomlkit.dumps(job))


def test_the_problems_of_job_mesh_and_rig_come_at_once(tmp_path):
    (tmp_path / "pad.stl").write_bytes(b"")
    text = JOB.replace("box_mm = [80, 60, 12]", 'mesh = "pad.stl"').replace("= 25", '= "x"')
    said = refusal(tmp_path, text, {"stage": {}, "probes": probes(axes=2)})
    for each in ("separation_mm", "pad.stl is empty", "stage.driver is missing", "probes.h.axes"):
        assert each in said


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + JOB.replace("\n", "\r\n").encode(),
        JOB.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + JOB.encode("utf-16-be"),
        JOB.encode("cp1252"),
        JOB.replace(" = ", "\u00a0=\u00a0").encode(),
    ],
    ids=["UTF-8 with BOM", "Unicode", "big endian", "ANSI", "pasted"],
)
def test_a_job_from_notepad_reads_like_a_clean_one(tmp_path, saved):
    (tmp_path / "clean.toml").write_text(JOB, "utf-8")
    (tmp_path / "saved.toml").write_bytes(saved)
    inputs = load_job(tmp_path / "saved.toml")
    assert inputs.job == load_job(tmp_path / "clean.toml").job
    assert bool(inputs.notes) == (saved == JOB.encode("cp1252"))


def mesh_job(folder, mesh, **keys):
    (folder / "parts").mkdir()
    mesh.export(folder / "parts" / "pad.stl")
    job = pad(TOP)
    job["eut"] = {"name": "Pad", "mesh": "parts\\pad.stl"} | keys
    return nsscan("check", *written(folder, job))


def test_one_mistake_gives_one_message(tmp_path):
    assert refusal(tmp_path, JOB.replace("= 25", '= "25"')).count("error") == 1


def test_a_folder_is_no_job(tmp_path):
    assert "such as job.toml in it" in nsscan("check", tmp_path).err


def test_a_unit_is_never_guessed(tmp_path):
    ran = mesh_job(tmp_path, trimesh.creation.box([80, 60, 12]))
    assert (ran.code, "Add mesh_unit" in ran.err) == (2, True)


def test_an_implausible_size_gets_a_warning(tmp_path):
    ran = mesh_job(tmp_path, trimesh.creation.box([3, 2, 0.5]), mesh_unit="mm")
    assert (ran.code, "implausible. Check mesh_unit" in ran.out) == (0, True)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "2 loose bodies (1: 80 x 60 x 12 mm; 2: 10 x 10 x 10 mm)"),
        ({"bodies": [1], "rotation_deg": [90, 0, 0]}, "Pad: 80 x 12 x 60 mm"),
        ({"bodies": [3]}, "has only these"),
    ],
)
def test_loose_bodies_are_listed_and_can_be_picked(tmp_path, keys, expected):
    screw = trimesh.creation.box([10, 10, 10]).apply_translation([100, 0, 0])
    ran = mesh_job(tmp_path, screw + trimesh.creation.box([80, 60, 12]), mesh_unit="mm", **keys)
    assert expected in ran.out + ran.err


def test_too_many_points_are_refused(tmp_path):
    ran = nsscan("check", *written(tmp_path, pad(TOP | {"search": "raster", "pitch_mm": 0.01})))
    assert (ran.code, "pitch_mm" in ran.err) == (2, True)


@pytest.mark.parametrize(
    "tables",
    [{}, {"stage": {"driver": "manual"}}, {"stage": GANTRY | {"driver": "marlin", "port": "COM3"}}],
)
def test_a_rig_reads_back_from_its_stored_tables(tables):
    rig = rig_of(tables, "rig.toml")
    assert rig_of(json.loads(json.dumps(rig.tables())), "rig.toml") == rig


def test_setting_keys_keeps_comments_line_ends_and_the_old_file(tmp_path):
    path = tmp_path / "job.toml"
    before = ("# Été\n" + JOB).replace("\n", "\r\n").encode("cp1252")
    path.write_bytes(before)
    for residual in (0.5, 0.25):
        set_keys(path, ["eut", "located"], {"residual_mm": residual})
        assert residual == 0.25 or (tmp_path / "job.toml.bak").read_bytes() == before
    expected = tomllib.loads(JOB)
    expected["eut"]["located"] = {"residual_mm": 0.25}
    assert tomllib.loads(path.read_text("utf-8")) == expected
    assert path.read_bytes().startswith("# Été\r\n".encode())


def test_every_example_declares_the_carriers_that_its_simulation_emits():
    for name in examples():
        job = tomllib.loads((example_folder(name) / "job.toml").read_text("utf-8"))
        declared = {emission["frequency_hz"] for emission in job["eut"]["emissions"]}
        coils = job.get("simulation", {}).get("coils", [])
        assert declared >= {coil["frequency_hz"] for coil in coils}, name


def test_the_schemas_accept_every_example_and_catch_a_mistyped_key():
    checkers = {}
    for kind, schema in (("job", job_schema()), ("rig", rig_schema())):
        jsonschema.Draft7Validator.check_schema(schema)
        checkers[kind] = jsonschema.Draft7Validator(schema)
        for name in examples():
            text = (example_folder(name) / f"{kind}.toml").read_text("utf-8")
            checkers[kind].validate(json.loads(json.dumps(tomllib.loads(text), default=str)))
    assert checkers["rig"].is_valid({"stage": GANTRY | {"driver": "grbl", "port": "COM3"}})
    assert not checkers["rig"].is_valid({"stage": GANTRY | {"driver": "grbl"}})
    assert not checkers["job"].is_valid(pad(SPOTS | {"point_mm": []}))
    assert not checkers["job"].is_valid(pad(eut={"box_mm": [1, 2, "3"]}))
