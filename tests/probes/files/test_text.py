import pytest

from geometry.records import InputError
from probes.files import text
from probes.files.text import decode, lines_of

SAMPLE = 'name = "Borne à 5 µT – essai"\nx = 1\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_saved_any_way_it_reads_the_same(encoding, ending, tmp_path, monkeypatch):
    data = (SAMPLE * 9).replace("\n", ending).encode(encoding)
    assert decode(data, "job.toml") == SAMPLE * 9
    (tmp_path / "large").write_bytes(data)
    monkeypatch.setattr(text, "_WHOLE_BYTES", 100)
    assert list(lines_of(tmp_path / "large")) == SAMPLE.splitlines() * 9


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04...", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (SAMPLE.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data, "trace.csv")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        text.read_bytes(tmp_path / "none.csv")
    with pytest.raises(InputError, match="folder"):
        text.read_bytes(tmp_path)
