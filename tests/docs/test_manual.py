"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import re
import shlex
import tomllib
from importlib.metadata import EntryPoint
from pathlib import Path
from unittest.mock import patch

import pytest
import trimesh

from docs.generate import described_codes, finding_calls, pages
from motion.clock import VirtualClock
from scanner import api
from scanner.config.registry import installed_drivers
from tests.cli import nsscan
from tests.motion.emulators.rigs import gantry
from tests.scanner.jobs import SPOTS, pad, probes, result_in, rows_in, scanned, worst

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


@pytest.fixture(scope="module")
def first_scan(tmp_path_factory):
    """The folder of somebody who has followed that page."""
    folder = tmp_path_factory.mktemp("first scan")
    trimesh.creation.cylinder(radius=45, height=10).export(folder / "pad.stl")
    (folder / "job.toml").write_text(blocks("first-scan.md", "toml")[0], "utf-8")
    with pytest.MonkeyPatch.context() as within:
        within.chdir(folder)
        for line in "".join(blocks("first-scan.md", "sh")).splitlines():
            ran = nsscan(*shlex.split(line)[1:])
            assert ran.code == 0, ran.err
    return folder


def test_the_first_scan_ends_in_a_brief(first_scan):
    assert result_in(first_scan / "run")["verdict"] == "pass"
    assert (first_scan / "run" / "brief.pdf").read_bytes().startswith(b"%PDF")


def test_the_python_example_runs_and_the_page_names_all_that_is_public(first_scan, monkeypatch):
    monkeypatch.chdir(first_scan)
    names = {}
    exec(blocks("python.md", "python")[0], names)
    assert names["run"].exposure.ter == result_in(first_scan / "run")["ter"]
    assert names["cloud"].position_mm.shape == (len(rows_in(first_scan / "run/points.csv")), 3)
    assert [name for name in api.__all__ if f"`{name}" not in text_of("python.md")] == []


def test_the_bring_up_rig_scans_the_first_job(first_scan, tmp_path):
    with gantry("grbl") as machine:
        rig = blocks("bring-up.md", "toml")[0].replace("COM3", machine.port)
        (tmp_path / "rig.toml").write_text(rig, "utf-8")
        job = first_scan / "job.toml"
        arguments = "--rig", tmp_path / "rig.toml", "--out", tmp_path / "run", "--yes"
        ran = nsscan("run", job, *arguments, clock=machine.clock)
    assert ran.code == 0, ran.out + ran.err


def test_the_example_driver_scans(tmp_path):
    names = {}
    exec(blocks("drivers.md", "python")[0], names)
    calibration = tomllib.loads(blocks("receivers.md", "toml")[-1])["probes"]["meter"]
    meter = {key: value for key, value in calibration.items() if key != "unit"}
    meter["calibration"]["due"] = "2999-01-01"
    rig = {"probes": probes() | {"h": meter | {"driver": "my-meter"}}}
    job = pad(SPOTS | {"points_mm": [[0, 0, 840]]}, eut={"emissions": [{"frequency_hz": 1e5}]})
    point = EntryPoint("my-meter", f"{__name__}:MyMeter", "nsscan.probes")
    with (
        patch.dict(installed_drivers("nsscan.probes"), {"my-meter": point}),
        patch.dict(globals(), names),
    ):
        ran, result = scanned(tmp_path, job, rig, input="\n\n1e5 3 4 12\n", clock=VirtualClock())
    assert (ran.code, worst(result, "H")["value"]) == (0, 13)


def test_the_outputs_page_names_every_column_and_key(first_scan):
    names = [*rows_in(first_scan / "run/points.csv")[0], *rows_in(first_scan / "run/path.csv")[0]]
    result = result_in(first_scan / "run")
    names += [*result, *worst(result, "H"), *api.Outlook.model_fields]
    assert [name for name in names if f"`{name}`" not in text_of("outputs.md")] == []


def test_the_generated_parts_are_current():
    stale = [page.name for page, text in pages().items() if page.read_text("utf-8") != text]
    assert stale == [], "run: python -m docs.generate"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_toml_parses(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{target}#{anchor}"
    for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        assert tomllib.loads(block)


def test_every_finding_has_a_code_and_every_code_is_described_once():
    calls = list(finding_calls())
    assert [place for place, code, _, _ in calls if code is None] == []
    described = [code for codes in described_codes().values() for code in codes]
    assert sorted(described) == sorted({code for _, code, _, _ in calls})
    assert all(re.fullmatch(r"[a-z]+(-[a-z]+)*", code) for code in described)
