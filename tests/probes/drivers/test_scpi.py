from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from probes.drivers.scpi import LinkSettings, ScpiLink
from probes.probe import ProbeFault
from tests.probes.emulators.bench import Bench
from tests.probes.emulators.scpi import Instrument, block, serve

AWKWARD = b"\r\n>}#9\n\n\x00\xff\n"
"""Line ends, prompts and a block's mark, and a line feed for its last byte."""


def link_to(resource, timeout_s=5.0):
    return ScpiLink(LinkSettings(resource=resource, timeout_s=timeout_s), Bench().context)


@contextmanager
def answering(reply, timeout_s=5.0):
    """A link to an instrument that gives these bytes for `X?`."""
    instrument = Instrument()
    instrument.identity = "MAKER,1"
    instrument.tamper = lambda line, usual: reply if line == "X?" else usual
    with serve(instrument) as resource:
        link = link_to(resource)
        link.open(("MAKER",))
        link._settings = LinkSettings(resource=resource, timeout_s=timeout_s)
        try:
            yield link
        finally:
            link.close()


@pytest.mark.parametrize("end", [b"", b"\n", b"\r\n", b"\n\n"])
@pytest.mark.parametrize("prefix", [b"", b"DAT2,"])
def test_a_block_is_read_by_count_however_it_ends(prefix, end):
    with answering(prefix + block(AWKWARD) + end) as link:
        for _ in range(2):
            link.write("X?")
            assert link.block() == AWKWARD
        assert link.query("*IDN?") == "MAKER,1"


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "failed at X?"),
        (block(AWKWARD)[:-3], "failed at X?"),
        (b"#0" + AWKWARD, "no stated length"),
        (b"1.0," * 50, "no block"),
    ],
)
def test_a_block_that_does_not_come_whole_is_a_fault_within_the_time_out(reply, message):
    with answering(reply, timeout_s=0.2) as link:
        link.write("X?")
        with pytest.raises(ProbeFault, match=message):
            link.block()


def test_where_the_bus_marks_the_end_of_a_reply_it_is_read_in_one():
    replies = [block(AWKWARD) + b"\n", block(AWKWARD)[:-2]]
    link = link_to("USB0::1::2::3::INSTR")
    link._visa = SimpleNamespace(read_raw=lambda: replies.pop(0))
    assert link.block() == AWKWARD
    with pytest.raises(ProbeFault, match="sent 9 of the 11 bytes"):
        link.block()


@pytest.mark.parametrize(
    ("sent", "reply", "taken"),
    [
        ("POSitive", b"POS", True),
        ("POSitive", b"POSitive", True),
        ("CHANnel2", b"CHAN2", True),
        ("CHANnel2", b"CHAN1", False),
        ("DBM", b"DBMV", False),
        ("OFF", b"0", True),
        ("ON", b"OFF", False),
        (3000, b"+3.00000000E+003\r", True),
        (-10, b"-10.00 dBm", True),
        (3000, b"1000", False),
        (0, b"nan", False),
    ],
)
def test_read_back(sent, reply, taken):
    with answering(reply + b"\n") as link:
        try:
            link.set("X", sent)
        except ProbeFault:
            assert not taken
        else:
            assert taken


@pytest.mark.parametrize("late", [b"", b"20\n"])
def test_a_late_reply_is_told_from_an_unknown_query_and_answers_no_other(late):
    instrument = Instrument()
    instrument.identity = "MAKER,1"
    after_x = lambda: instrument.log[-2:] == ["X?", "*IDN?"]  # noqa: E731
    instrument.tamper = lambda line, usual: late + usual if after_x() else usual
    with serve(instrument) as resource, closing(link_to(resource)) as link:
        link.open(("MAKER",))
        assert link.query_if_known("X?") == (late.decode().strip() or None)
        assert link.query("*OPC?") == "1"


def test_a_link_that_is_closed_says_so_and_closes_again():
    with answering(b"") as link:
        link.close()
        with pytest.raises(ProbeFault, match=r"Probe h: .* is not connected"):
            link.query("*IDN?")
