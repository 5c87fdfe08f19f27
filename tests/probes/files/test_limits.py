"""What is over a limit is refused in few words, and before it is read."""

import pytest

from geometry.records import InputError
from probes.drivers.typed import parse
from probes.files import limits, text
from probes.files.description import describe
from probes.files.rows import RowReader
from probes.files.table import parse_table

HEADER = "frequency_hz,x,y,z\n"
CLOUD = "field,x_mm,y_mm,z_mm,value\n"


@pytest.mark.parametrize(
    ("head", "piece", "count", "cause"),
    [
        (HEADER, "1.5,", 1_100_000, "line 2 is longer than the limit of 20,000 characters"),
        (HEADER, "1.5,", 6000, "line 2 is longer than the limit"),
        (HEADER, "1.5,", 300, "line 2 has more than the limit of 200 cells"),
        (HEADER, "1,1,1,1\n", 500_001, "more than 500,000 lines"),
        (HEADER, "1,1,1,1\r", 500_001, "more than 500,000 lines"),
        (CLOUD, "H,0,0,0,1\n", 500_001, "more than 500,000 lines"),
        (CLOUD + "H,0,0,0,", "1", 3000, "longer than the limit of 2,000 characters"),
    ],
)
def test_over_a_limit(tmp_path, monkeypatch, head, piece, count, cause):
    monkeypatch.delattr(RowReader, "blocks")
    (tmp_path / "t.csv").write_bytes((head + piece * count).encode())
    with pytest.raises(InputError, match=cause) as refusal:
        describe(tmp_path / "t.csv")
    assert len(str(refusal.value)) < 200


@pytest.mark.parametrize(
    ("head", "limit"),
    [
        (HEADER + "1,1,1,1\n" * 500, "MAX_TABLE_BYTES"),
        (CLOUD + "H,0,0,0,1\n" * 500, "MAX_TABLE_BYTES"),
        ("time_s,x,y,z\n" + "1,1,1,1\n" * 500, "MAX_WAVEFORM_BYTES"),
    ],
    ids=["spectrum", "points", "waveform"],
)
def test_too_large_a_file_is_refused_by_its_size(tmp_path, monkeypatch, head, limit):
    monkeypatch.setattr(limits, "size_of", lambda path: getattr(limits, limit) + 1)
    (tmp_path / "t.csv").write_text(head)
    with pytest.raises(InputError, match="over the limit of"):
        describe(tmp_path / "t.csv")


def test_a_waveform_may_have_more_lines_and_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 100)
    monkeypatch.setattr(text, "_WHOLE_BYTES", 1000)
    monkeypatch.setattr("probes.files.table._KEPT_NUMBERS", 100)
    rows = "".join(f"{row},{row},0,0\n" for row in range(1000))
    (tmp_path / "t.csv").write_text("time_s,x,y,z\n" + rows)
    facts = describe(tmp_path / "t.csv")
    assert (facts["points"], facts["maxima"]) == (1000, [999, 0, 0])


def test_too_much_text_and_too_many_sweeps(tmp_path):
    with pytest.raises(InputError, match="text around the numbers is over the limit"):
        parse_table((HEADER + "1,1,1,1\n" + "remark\n" * 2001).encode(), "t.csv")
    rows = "".join(f"{row},1,1,1,{row}\n" for row in range(1, 202))
    (tmp_path / "t.csv").write_text("frequency_hz,x,y,z,rbw_hz\n" + rows)
    with pytest.raises(InputError, match="limit of 200 sweeps"):
        describe(tmp_path / "t.csv")


@pytest.mark.parametrize("answer", ["1 " * 1001, "1 " * 999, "1" + "q" * 1900, "1," * 900])
def test_a_long_answer_gets_a_short_refusal(answer):
    with pytest.raises(InputError) as refusal:
        parse(answer, None)
    assert len(str(refusal.value)) < 200
