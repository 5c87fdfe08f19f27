"""What real oscilloscopes keep from their last user, and where they differ from the plain case."""

import itertools

import pytest

from probes.drivers.oscilloscope import OscilloscopeProbe
from probes.probe import ProbeFault
from tests.probes.drivers.test_oscilloscope import connected, every_dialect, sine, windowed
from tests.probes.emulators.bench import FINAL, SURVEY, Bench, decibels, doubts
from tests.probes.emulators.oscilloscopes import OSCILLOSCOPES


def reads_right(dialect, scope, level=400, bench=None, within_db=0.2, **settings):
    """Takes a final reading, which must be valid and show `level`."""
    with connected(dialect, scope, bench, **settings) as probe:
        reading = probe.read(FINAL)
    assert doubts(reading) == []
    assert abs(decibels(reading.value, windowed(level))) < within_db
    return reading


def fed(dialect, level=400, **options):
    return OSCILLOSCOPES[dialect](sine(level, 0, 0), **options)


def at_50_ohms(scope):
    scope.state |= {f"impedance{n}": "FIFT" for n in (1, 2, 3)}
    return scope


@pytest.mark.parametrize(
    ("dialect", "left", "settings"),
    [
        ("rigol", {"auto_roll": 1, "window": "ROLL"}, {}),
        ("siglent", {"window": "ROLL", "sequence": 1, "order": "MSB"}, {"width": "word"}),
    ],
)
def test_roll_mode_segments_and_byte_order_are_not_inherited(dialect, left, settings):
    scope = fed(dialect)
    scope.state |= left
    reads_right(dialect, scope, **settings)


@every_dialect
def test_the_input_impedance_is_set_or_else_50_ohms_are_a_finding(dialect):
    """The emulators' source has 50 Ω, so a 50 Ω input halves its voltage."""
    assert not reads_right(dialect, at_50_ohms(fed(dialect)), impedance_ohm=1_000_000).findings
    assert not reads_right(dialect, fed(dialect), 200, impedance_ohm=50).findings
    (finding,) = reads_right(dialect, at_50_ohms(fed(dialect)), 200).findings
    assert finding.code == "impedance-unstated"


def test_a_model_without_those_settings_works_but_cannot_give_50_ohms():
    scope = fed("rigol")
    scope.lacks(":TIM:ROLL", ":CHAN1:IMP", ":CHAN2:IMP", ":CHAN3:IMP")
    reads_right("rigol", scope, impedance_ohm=1_000_000)
    with pytest.raises(ProbeFault, match="no 50 Ω"), connected("rigol", scope, impedance_ohm=50):
        pass


@every_dialect
def test_ranging_stays_within_the_scales_of_a_50_ohm_input(dialect):
    scope = fed(dialect, 4000)  # 2.8 V at the crest: from 0.2 V/div, ranging asks for 2 V/div.
    reads_right(dialect, scope, 2000, impedance_ohm=50)
    scope.signal = sine(8000, 0, 0)
    with connected(dialect, scope, impedance_ohm=50) as probe:
        (finding,) = probe.read(SURVEY).findings
    assert (finding.code, "even at 1 V per division" in finding.message) == ("overload", True)


def test_a_memory_depth_with_an_exponent_is_read():
    scope = fed("rigol", depth=120_000)
    scope.preamble_points = 1000
    scope.command(":ACQuire:MDEPth?", lambda _: "1.2000E+05")
    assert reads_right("rigol", scope).duration_s == pytest.approx(1.2)


@pytest.mark.parametrize("width", ["byte", "word"])
@pytest.mark.parametrize(
    "quirk",
    [
        {"stop": "FStop"},
        {"page_points": 30_000},
        {"page_points": 50_000, "counts_words": True},
        {"codes_per_division": 170 / 16},
    ],
    ids=["FStop", "short pages", "a header that counts words", "an SDS6000A's 24 divisions"],
)
def test_siglent_firmwares(quirk, width):
    scope = fed("siglent")
    vars(scope).update(quirk)
    assert reads_right("siglent", scope, width=width, within_db=0.3).duration_s == 1


def test_a_burst_in_the_last_of_several_short_pages_is_found():
    scope = OSCILLOSCOPES["siglent"](lambda t: sine(400, 0, 0)(t) * (t[:, None] % 0.97 > 0.95))
    scope.page_points = 30_000
    reads_right("siglent", scope)


@pytest.mark.parametrize(("model", "gap_s"), [("SDS2104X Plus", 0.05), ("SDS824X HD", 0.005)])
def test_a_siglent_gets_time_between_commands_and_for_its_time_base(model, gap_s):
    sent, scope = [], fed("siglent")
    scope.identity = f"Siglent Technologies,{model},0,1.5.2R3"

    class Timed(list):
        def append(self, entry):
            sent.extend([bench.clock.now()] * (entry[0] == "sent"))

    def slowly(line, reply):
        if line == ":TIMebase:SCALe?":
            asked.append(bench.clock.now())
            return b"1.00E-06\n" if asked[-1] < asked[0] + 0.45 else reply
        return reply

    bench, asked, scope.tamper = Bench(log=Timed()), [], slowly
    reads_right("siglent", scope, bench=bench)
    assert min(later - first for first, later in itertools.pairwise(sent)) > 0.99 * gap_s


def test_a_stray_zero_in_place_of_the_preamble_is_asked_again():
    scope = fed("keysight")
    stray = lambda line: "PRE" in line and scope.log.count(line) % 2  # noqa: E731
    scope.tamper = lambda line, reply: b"+0\n" if stray(line) else reply
    reads_right("keysight", scope)


def test_an_infiniivision_is_judged_by_the_rate_of_a_single_record():
    """While it runs it samples at 50 kHz, which would be too slow."""
    assert reads_right("keysight", fed("keysight", depth=100_000)).duration_s == 1


@every_dialect
def test_a_short_memory_names_the_range_that_would_do(dialect):
    scope = fed(dialect, depth=60_000 if dialect == "rigol" else 50_000)
    with connected(dialect, scope) as probe:
        (finding,) = probe.read(FINAL).findings
    assert "range_hz = [3000, 25000]" in finding.remedy
    assert ("memory depth" in finding.remedy) == (dialect != "keysight")
    with connected(dialect, scope, range_hz=(3e3, 25e3)) as probe:
        assert doubts(probe.read(FINAL)) == []


@pytest.mark.parametrize(
    ("dialect", "model", "highest_hz", "said"),
    [
        ("keysight", "", 10e6, [("warning", "[3000, 1000000]")]),
        ("rigol", "Rigol DHO924S", 10e6, [("warning", "[3000, 5000000]")]),
        ("rigol", "DS1054Z, no. 7", 10e6, [("warning", "[3000, 2500000]")]),
        ("rigol", "DS1054Z", 2.5e6, []),
        ("siglent", "", 10e6, [("info", "20,000,000 points")]),
        ("siglent", "", 400e3, []),
    ],
)
def test_a_memory_that_is_too_short_is_known_before_the_scan(dialect, model, highest_hz, said):
    keys = {"dialect": dialect, "factors": "flat.csv", "resource": "TCPIP::127.0.0.1::1::SOCKET"}
    spec = {"domain": "time", "model": model, "range_hz": (3e3, highest_hz)}
    findings = Bench().build(OscilloscopeProbe, keys, **spec).preflight_findings
    for finding, (severity, words) in zip(findings, said, strict=True):
        assert (finding.severity, words in finding.message) == (severity, True)
