"""Text and files that come after the scan, and what may never change."""

import io
import re
import shutil
import tomllib
from pathlib import Path

import pytest
import tomlkit
import trimesh
import typst
from PIL import Image

from geometry.records import InputError
from scanner.config.brief import BriefKeys
from scanner.journal.locks import owning_folder
from scanner.journal.store import read_snapshot
from scanner.report.brief.attachments import MAX_PAGES, pages_of
from scanner.report.brief.evidence import gather
from tests.cli import nsscan
from tests.scanner.jobs import SPOTS, pad, results_of, scanned, written

ABOVE = SPOTS | {"points_mm": [[0, 0, 840]]}


def job(laboratory, assessment=ABOVE, eut=None, **brief):
    return pad(assessment, eut=eut, brief={"laboratory": laboratory} | brief)


def picture(kind="PNG", size=(60, 40), mode="RGB", colour="red", **how):
    file = io.BytesIO()
    Image.new(mode, size, colour).save(file, kind, **how)
    return file.getvalue()


def pdf(pages):
    source = "#set page(width: 2cm, height: 2cm, fill: blue)\n" + "#pagebreak()" * (pages - 1)
    return typst.compile(source.encode(), ignore_system_fonts=True)


def laboratory(folder, job=None):
    evidence, notes = gather([folder], job)
    return evidence.keys.laboratory, " ".join(each.message for each in notes)


@pytest.fixture
def out(tmp_path):
    assert scanned(tmp_path, job("first"))[0].code == 0
    return tmp_path / "out"


def test_a_job_that_has_not_changed_leaves_the_journal_alone(out):
    before = (out / "run.sqlite").read_bytes()
    assert laboratory(out) == ("first", "")
    assert (out / "run.sqlite").read_bytes() == before


def test_a_correction_is_kept_beside_the_job_that_was_scanned(out, tmp_path):
    original, before = (tmp_path / "job.toml").read_bytes(), results_of(out).exposure
    (later := tmp_path / "later").mkdir()
    (later / "photo.png").write_bytes(picture())
    (path,) = written(later, job("second", photographs=[{"file": "photo.png"}]))
    assert laboratory(out, path)[0] == "second"
    shutil.rmtree(later)
    evidence, notes = gather([out], None)
    text = evidence.runs[0].text
    assert (evidence.keys.laboratory, notes) == ("second", [])
    assert text.contents[text.latest.files["photo.png"]] == picture()
    assert read_snapshot(out).files["job", "job.toml"] == original
    assert evidence.exposure == before
    assert nsscan("resume", out).code == 0


def test_the_job_at_its_place_counts_each_time_that_it_changes(out, tmp_path):
    (alone := tmp_path / "text.toml").write_text('[brief]\nlaboratory = "troisième"', "utf-16")
    written(tmp_path, job("second"))
    assert laboratory(out)[0] == "second"
    assert laboratory(out, alone)[0] == "troisième"
    assert laboratory(out) == ("troisième", "")
    written(tmp_path, job("first"))
    assert laboratory(out)[0] == "first"


def test_a_photograph_may_be_replaced_or_go_away(tmp_path):
    (photo := tmp_path / "photo.png").write_bytes(picture())
    scanned(tmp_path, job("first", photographs=[{"file": "photo.png"}]))
    photo.write_bytes(picture(colour="green"))
    laboratory(tmp_path / "out")
    photo.unlink()
    written(tmp_path, job("second", photographs=[{"file": "photo.png"}]))
    text = gather([tmp_path / "out"], None)[0].runs[0].text
    assert text.latest.keys.laboratory == "second"
    assert text.contents[text.latest.files["photo.png"]] == picture(colour="green")


def test_nothing_that_bears_on_a_reading_may_change(out, tmp_path):
    moved = ABOVE | {"points_mm": [[0, 0, 900]]}
    changed = job("second", moved, {"box_mm": [80, 60, 20]}) | {"environment": "controlled"}
    (path,) = written(tmp_path, changed)
    ran = nsscan("report", out, "--job", path)
    assert ran.code == 2
    assert not (out / "brief.html").exists()
    name, said = laboratory(out)
    assert name == "first"
    for key in ("environment", "eut.box_mm", "assessments[1].points_mm"):
        assert key in ran.err
        assert key in said


def test_a_default_that_is_spelt_out_is_no_change(out, tmp_path):
    written(tmp_path, job("second") | {"environment": "uncontrolled", "format": 1})
    assert laboratory(out)[0] == "second"


def test_a_mesh_that_has_changed_is_named(tmp_path):
    described = job("first", eut={"mesh": "pad.stl", "mesh_unit": "mm"})
    del described["eut"]["box_mm"]
    trimesh.creation.box([80, 60, 12]).export(tmp_path / "pad.stl")
    scanned(tmp_path, described)
    trimesh.creation.box([80, 60, 13]).export(tmp_path / "pad.stl")
    with pytest.raises(InputError, match=r"the file pad\.stl"):
        gather([tmp_path / "out"], tmp_path / "job.toml")


def test_a_bad_correction_is_refused_whole(out, tmp_path):
    (tmp_path / "cut.jpg").write_bytes(picture("JPEG", (600, 400))[:1500])
    path, before = tmp_path / "text.toml", (out / "run.sqlite").read_bytes()
    for brief, said in [
        ({"photographs": [{"file": "cut.jpg"}]}, "cut.jpg is damaged"),
        ({"certificates": [{"file": "absent.pdf"}]}, "absent.pdf"),
        ({"labratory": "x"}, "Did you mean laboratory?"),
    ]:
        path.write_text(tomlkit.dumps({"brief": brief}))
        ran = nsscan("report", out, "--job", path)
        assert (ran.code, said in ran.err) == (2, True)
    assert (out / "run.sqlite").read_bytes() == before


def test_a_correction_waits_for_a_running_scan(out, tmp_path):
    (path,) = written(tmp_path, job("second"))
    with owning_folder(out):
        assert laboratory(out)[0] == "first"
        with pytest.raises(InputError, match="in use by another nsscan"):
            gather([out], path)


def shown(data):
    return [Image.open(io.BytesIO(page)) for page in pages_of("file", data)]


def test_a_phones_photograph_stands_upright_and_loses_its_metadata():
    exif = Image.Exif()
    exif[0x0112] = 6  # turned by a quarter
    (page,) = shown(picture("JPEG", (4000, 2000), exif=exif))
    assert page.size == (900, 1800)
    assert not page.getexif()


@pytest.mark.parametrize(
    ("kind", "mode", "colour", "expected"),
    [
        ("PNG", "RGBA", (0, 0, 0, 0), (255, 255, 255)),
        ("JPEG", "CMYK", (0, 255, 255, 0), (255, 0, 0)),
        ("TIFF", "I;16", 0x8000, (128, 128, 128)),
        ("TIFF", "1", 0, (0, 0, 0)),
    ],
)
def test_colours_survive_as_scanners_save_them(kind, mode, colour, expected):
    (page,) = shown(picture(kind, mode=mode, colour=colour))
    assert page.getpixel((30, 20)) == pytest.approx(expected, abs=4)


def test_each_page_of_a_certificate_is_shown():
    pages = shown(pdf(3))
    assert len(pages) == 3
    red, _, blue = pages[2].getpixel((600, 800))
    assert red < 30 < 200 < blue


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"", "is no picture or PDF"),
        (b"\0\0\0\x18ftypheic" + bytes(40), "HEIC"),
        (b"%PDF-1.7\nand no more", "Print it to a new PDF"),
        (
            picture("TIFF", save_all=True, append_images=[Image.new("L", (4, 4))] * MAX_PAGES),
            f"more than {MAX_PAGES} pages",
        ),
    ],
    ids=["empty", "heic", "pdf", "long"],
)
def test_a_file_that_cannot_be_shown_gets_its_remedy(data, said):
    with pytest.raises(InputError, match=f"^scan.bin .*{said}"):
        pages_of("scan.bin", data)


def test_the_manual_names_every_key_and_its_example_is_valid():
    page = (Path(__file__).parents[3] / "docs" / "brief.md").read_text("utf-8")
    assert [key for key in BriefKeys.model_fields if f"`{key}`" not in page] == []
    (example,) = re.findall(r"```toml\n(.*?)```", page, re.S)
    keys = BriefKeys.model_validate(tomllib.loads(example)["brief"])
    assert keys.files() == ["photos/set-up.jpg", "cal/h-probe.pdf"]
