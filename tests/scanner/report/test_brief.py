"""The brief as a laboratory gets it: three files, from a run's folder alone."""

import re
import shutil
import subprocess
from hashlib import sha256
from types import SimpleNamespace

import docx
import lxml.html
import pytest
import typst
from PIL import Image

from scanner.report.brief import write_brief
from tests.browser import open_page
from tests.cli import nsscan
from tests.scanner.jobs import COIL, TOP, on_axis_h, pad, scanned

NAME = "Borne «Côté» <b>&amp; $x^2$ #panic() *gras* {} d_sep"
NOTE = '<script>alert(1)</script> #include "a" {{ 7 * 7 }} `é` **à** \\ // ç @ref'
CONFIGURATION = r"réglé $\frac$ <i>"
TEXT_KEYS = (
    *("laboratory", "recognition", "accreditation", "use_cases", "separation_rationale"),
    *("certification_number", "pmn", "hvin", "antennas", "waveforms", "operating_states", "site"),
)
ANNEX_A = (
    *("laboratory", "Use cases", "Separation", "Equipment", "Antennas", "waveforms", "states"),
    *("Excitation", "methods", "TER", "set-up", "domain", "frequency range", "probes"),
    *("Antenna size", "Positioning", "Scanning", "reading to ratio", "Photographs", "Shutdown"),
)


def squeezed(text):
    return "".join(text.split())


def pdf_pages(path):
    if shutil.which("pdftotext") is None:
        pytest.skip("needs pdftotext, of poppler-utils")
    command = ["pdftotext", "-raw", "-enc", "UTF-8", path, "-"]
    return subprocess.run(command, capture_output=True, check=True).stdout.decode().split("\f")[:-1]


def text_of(path):
    if path.suffix == ".pdf":
        return "\n".join(pdf_pages(path))
    if path.suffix == ".html":
        return lxml.html.fromstring(path.read_text("utf-8")).body.text_content()
    return "\n".join(each.text for each in docx.Document(path).element.body.xpath(".//w:p"))


@pytest.fixture(scope="module")
def filed(tmp_path_factory):
    """Its job, rig and pictures are gone, and its folder has moved."""
    folder = tmp_path_factory.mktemp("brief")
    (bench := folder / "bench").mkdir()
    Image.new("RGB", (300, 200), "teal").save(bench / "montage.jpg")
    (bench / "cal.pdf").write_bytes(typst.compile(b"a #pagebreak() b", ignore_system_fonts=True))
    brief = {key: f"Texte de {key}." for key in TEXT_KEYS} | {
        "description": NOTE,
        "photographs": [{"file": "montage.jpg", "caption": 'Vue "d\'ensemble" <à> gauche'}],
        "certificates": [{"file": "cal.pdf"}],
    }
    line = {"name": "ligne", "procedure": "vertical-line", "at_mm": [0, -200], "fields": ["H"]}
    job = pad(TOP, line, eut={"name": NAME}, brief=brief, configurations=[{"name": CONFIGURATION}])
    _, result = scanned(bench, job, {})
    inputs = {each.name: each.read_bytes() for each in bench.iterdir() if each.is_file()}
    moved = shutil.move(bench / "out", folder / "déplacé")
    shutil.rmtree(bench)
    return SimpleNamespace(folder=moved, ran=nsscan("report", moved), result=result, inputs=inputs)


@pytest.fixture(scope="module", params=["brief.html", "brief.pdf", "brief.docx"])
def text(request, filed):
    return text_of(filed.folder / request.param)


def test_the_command_gives_the_verdict_and_what_is_missing(filed):
    assert (filed.ran.code, filed.ran.err) == (0, "")
    assert "Verdict: pass" in filed.ran.out
    assert re.findall(r"^(\d\.\d+) .* (\w+) *$", filed.ran.out, re.M) == [("1.8", "excitation")]


def test_it_has_the_rows_of_tables_6_1_and_6_2_in_order(text):
    numbers = [f"{table}.{row}" for table in (1, 2) for row in range(1, 11)]
    body = text[text.rindex("General information") :]
    starts = [
        re.search(rf"^{re.escape(number)}\s+[A-Za-z -]*{word}", body, re.M).start()
        for number, word in zip(numbers, ANNEX_A, strict=True)
    ]
    assert starts == sorted(starts)


def test_it_has_the_numbers_of_result_json(filed, text):
    results = [each for one in filed.result["assessments"] for each in one["results"]]
    assert len(results) == 3
    for each in results:
        unit = {"E": "V/m", "H": "A/m"}[each["field"]]
        assert f"{each['value']:#.4g}{unit}" in squeezed(text)
        assert f"{each['ratio']:#.3g}" in text


def test_it_works_from_the_field_of_biot_savart_to_the_ratio(text):
    value, ratio = re.search(r"([\d.]+)A/m÷90A/m=(\d\.\d{3})", squeezed(text)).groups()
    assert float(value) == pytest.approx(on_axis_h(837), rel=0.02)
    assert float(ratio) == pytest.approx(float(value) / 90, abs=0.001)
    assert f"{COIL['frequency_hz'] / 1000}kHz" in squeezed(text)


def test_users_text_stays_text(text):
    for given in (NAME, NOTE, CONFIGURATION, 'Vue "d\'ensemble" <à> gauche'):
        assert squeezed(given) in squeezed(text)
    for key in TEXT_KEYS:
        assert squeezed(f"Texte de {key}.") in squeezed(text)


def test_it_has_the_hash_of_each_input(filed, text):
    assert len(filed.inputs) == 4
    for name, data in filed.inputs.items():
        assert re.search(f"{name}(job|rig){sha256(data).hexdigest()}", squeezed(text))


def test_the_first_page_has_the_outcome_and_each_page_says_simulated(filed):
    pages = pdf_pages(filed.folder / "brief.pdf")
    ter = f"{filed.result['ter']:#.3g}"
    for said in (NAME, "Verdict: pass", ter, "top: top, 25 mm", CONFIGURATION):
        assert squeezed(said) in squeezed(pages[0])
    assert len(pages) > 10
    assert all("SIMULATED" in page for page in pages)
    (section,) = docx.Document(filed.folder / "brief.docx").sections
    assert "SIMULATED" in section.header.paragraphs[0].text
    assert not section.different_first_page_header_footer


def test_the_word_file_has_the_pictures_of_the_page_and_real_headings(filed):
    file = docx.Document(filed.folder / "brief.docx")
    page = lxml.html.fromstring((filed.folder / "brief.html").read_text("utf-8"))
    assert len(file.inline_shapes) == len(page.xpath("//img"))
    assert sum(each.style.name == "Heading 2" for each in file.paragraphs) == len(ANNEX_A)
    assert all(shape.width.cm <= 17 and shape.height.cm <= 21 for shape in file.inline_shapes)


def test_the_page_draws_its_figures_without_a_network(filed):
    script = """
        await Promise.all([...document.images].map(image => image.decode()));
        const inked = image => {
            const canvas = new OffscreenCanvas(64, 64).getContext("2d");
            canvas.drawImage(image, 0, 0, 64, 64);
            return canvas.getImageData(0, 0, 64, 64).data.some(level => level < 250);
        };
        const links = [...document.querySelectorAll("nav a")];
        return {
            drawn: [...document.images].filter(inked).map(image => image.alt),
            dead: links.filter(link => !document.getElementById(link.hash.slice(1))).length,
            wide: document.documentElement.scrollWidth > innerWidth,
            scripts: document.scripts.length,
        };
    """
    page = open_page(filed.folder / "brief.html", script)
    assert (page.errors, page.fetched) == ([], [])
    drawn = "\n".join(page.result.pop("drawn"))
    for figure in ("Set-up and path", "spectrum", "on each side", "Height profiles", "ensemble"):
        assert figure in drawn
    assert page.result == {"dead": 0, "wide": False, "scripts": 0}


def test_a_file_that_cannot_be_written_is_named_and_the_others_are_written(tmp_path, caplog):
    (tmp_path / "photo.png").write_bytes(b"not a picture")
    Image.new("RGB", (40, 30)).save(tmp_path / "good.png")
    photographs = [{"file": "photo.png"}, {"file": "good.png"}]
    spot = {"name": "spot", "procedure": "points", "points_mm": [[0, 0, 840]]}
    scanned(tmp_path, pad(spot, brief={"photographs": photographs, "site": "電波暗室 \x07"}))
    (tmp_path / "out" / "brief.pdf").mkdir()
    with pytest.raises(ValueError, match=r"brief\.pdf cannot be written.*Close any program"):
        write_brief([tmp_path / "out"])
    assert "photo.png is damaged" in caplog.text
    assert "font lacks 電波暗室" in caplog.text
    text = text_of(tmp_path / "out" / "brief.docx")
    for said in ("a readable copy of photo.png", "good.png", "電波暗室 \ufffd"):
        assert said in text


def test_a_folder_without_a_run_is_refused(tmp_path):
    ran = nsscan("report", tmp_path)
    assert (ran.code, list(tmp_path.iterdir())) == (2, [])
    assert "holds no run.sqlite" in ran.err
