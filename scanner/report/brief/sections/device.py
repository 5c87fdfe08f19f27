"""Table 6-1: the laboratory, and the operational description of the EUT (4.3)."""

import math
from collections.abc import Iterable, Iterator

from geometry.windings import depth_mm
from plans.eut_types.ev import Ev
from plans.eut_types.wpt import Wpt
from probes.spec import Emission
from probes.standard.frequency_range import is_slow_pulse_train, is_within, reaches_range
from probes.standard.limits import FULL_RANGE_HZ
from scanner.exposure.results import Observed
from scanner.report.brief import wording
from scanner.report.brief.content import (
    Content,
    Heading,
    Missing,
    Paragraph,
    facts,
    paragraphs,
    table,
)
from scanner.report.brief.evidence import Evidence, ReportedRun
from scanner.results.run_results import RunResults

_MAX_BEHAVIOURS = 16
_OFF = 0.05


def text_of(evidence: Evidence, key: str, what: str) -> Content:
    """The laboratory's text under this key of `[brief]`."""
    text = getattr(evidence.keys, key)
    yield from paragraphs(text) if text else [Missing(what, key)]


def dates(runs: Iterable[ReportedRun]) -> str:
    """The first and the last day of these runs."""
    days = sorted(
        moment.date().isoformat()
        for run in runs
        for moment in (
            run.results.snapshot.header.started,
            *(t.at for t in run.results.snapshot.readings),
        )
    )
    return " to ".join(dict.fromkeys([days[0], days[-1]]))


def is_wireless_power(evidence: Evidence) -> bool:
    """Whether the job describes the EUT as a wireless power source."""
    declared = any(isinstance(assessment.keys, Wpt | Ev) for assessment in evidence.assessments)
    return declared or bool(evidence.keys.wireless_power)


def emission_name(emission: Emission) -> str:
    """An emission's name, or else its frequency."""
    return emission.name or wording.band(emission.span_hz)


def laboratory(evidence: Evidence) -> Content:
    """The section on the laboratory and the dates."""
    keys = evidence.keys
    yield from facts(
        [
            ("Laboratory", keys.laboratory),
            ("ISED recognition", keys.recognition),
            ("Accreditation", keys.accreditation),
            *((wording.joined("Evaluated", run.name), dates([run])) for run in evidence.runs),
        ]
    )
    yield from _lacking(
        evidence,
        laboratory="the laboratory's name and address",
        recognition="its ISED recognition",
        accreditation="its accreditation",
    )


def description(evidence: Evidence) -> Content:
    """The section that describes the EUT (4.3.1)."""
    keys = evidence.keys
    yield from text_of(evidence, "description", "nature, purpose and theory of operation")
    yield from facts(
        [
            *(
                (wording.joined(title, runs), text)
                for runs, (title, text) in evidence.among_runs(_name_and_shape)
            ),
            ("ISED certification number", keys.certification_number),
            ("Product name (PMN)", keys.pmn),
            ("Hardware version (HVIN)", keys.hvin),
            ("Firmware version (FVIN)", keys.fvin),
            ("Host name (HMN)", keys.hmn),
            ("Serial number", keys.serial_number),
        ]
    )
    if keys.wireless_power:
        yield Heading("Wireless power transfer (C.1)", 3)
    if is_wireless_power(evidence):
        what = "coupling, power profile, protocol and choice of clients (C.1)"
        yield from text_of(evidence, "wireless_power", what)
    yield from _lacking(
        evidence, certification_number="the certification number", pmn="PMN", hvin="HVIN"
    )


def antennas(evidence: Evidence) -> Content:
    """The section on the antennas (4.3.2)."""
    yield from text_of(evidence, "antennas", "each antenna's type, elements and turns")
    yield from table(
        "Antennas, in mm. Centres count from the bottom centre of the enclosure. The depth is the "
        "least distance from the winding to the outer skin, added parts included.",
        [
            "Run",
            "Antenna",
            "Size",
            "Innermost winding",
            "Centre x, y, z",
            "Normal",
            "Depth",
        ],
        ((runs, *row) for runs, row in evidence.among_runs(_antenna_rows)),
    )


def waveforms(evidence: Evidence) -> Content:
    """The section on the transmit waveforms (4.3.3)."""
    emissions = evidence.among_runs(lambda results: results.job.eut.emissions)
    yield from paragraphs(evidence.keys.waveforms)
    yield from table(
        "Transmit waveforms, as declared.",
        [
            "Run",
            "Transmitter",
            "Frequency",
            "Shape",
            "Modulation",
            "99% OBW",
            "Duty factor",
            "From 3 kHz to 10 MHz",
        ],
        (
            [
                *(
                    runs,
                    emission.name,
                    wording.band(emission.span_hz),
                    emission.shape,
                    emission.modulation,
                ),
                "" if emission.obw_hz is None else wording.band([emission.obw_hz]),
                f"{100 * emission.duty_factor:.4g}%",
                _share_in_range(emission),
            ]
            for runs, emission in emissions
        ),
    )
    if not emissions and not evidence.keys.waveforms:
        yield Missing("wave shape, frequency, modulation, OBW and duty factor", "waveforms")


def operating_states(evidence: Evidence) -> Content:
    """The section on the operating states (4.3.4)."""
    yield from text_of(evidence, "operating_states", "each state, its triggers and its timings")
    for run in evidence.runs:
        for shutdown in run.results.shutdowns:
            if shutdown.time_s is not None:
                yield Paragraph(
                    f"In the recording for “{run.label(shutdown.assessment)}”, the source powers "
                    f"down {shutdown.time_s:.4g} s after its client is removed (C.2.3)."
                )
    yield from table(
        "The EUT's behaviour, as watched at a reference point. A reading is held for longer than "
        "the longest recurring pause, so that it catches the highest level (5.4.1).",
        [
            *("Run", "Configuration", "Watched (s)", "Level", "Period (s)", "Pause (s)"),
            *("Carrier's range", "Hold (s)"),
        ],
        (
            [
                *(run.name, seen.configuration, f"{seen.watched_s:.0f}", _level_in_words(seen)),
                *(wording.length(time_s or None, 1) for time_s in (seen.period_s, seen.pause_s)),
                wording.band(seen.wander_hz) if seen.wander_hz else "",
                wording.length(seen.hold_s, 1),
            ]
            for run in evidence.runs
            for seen in sorted(run.results.behaviour, key=lambda seen: seen.steady)
        ),
        _MAX_BEHAVIOURS,
    )


def _level_in_words(seen: Observed) -> str:
    if not seen.seen:
        return "too weak to tell"
    if seen.lowest_share == 1:
        return "steady"
    if seen.lowest_share < _OFF:
        return "on and off"
    return f"varies by {-20 * math.log10(seen.lowest_share):.1f} dB"


def excitation(evidence: Evidence) -> Content:
    """The section on the excitation levels (4.3.5)."""
    yield from text_of(evidence, "excitation", "each antenna's nominal and highest excitation")


def _lacking(evidence: Evidence, **whats: str) -> Iterator[Missing]:
    return (Missing(what, key) for key, what in whats.items() if not getattr(evidence.keys, key))


def _share_in_range(emission: Emission) -> str:
    if is_within(emission.span_hz, [FULL_RANGE_HZ]):
        return "assessed"
    if is_slow_pulse_train(emission):
        return "its harmonics are assessed"
    return "assessed in part" if reaches_range(emission) else "outside: not assessed here"


def _name_and_shape(results: RunResults) -> Iterator[tuple[str, str]]:
    eut = results.job.eut
    kind = f"from {eut.mesh}" if eut.mesh else "taken as a " + ("box" if eut.box_mm else "cylinder")
    yield "Name", eut.name
    yield "Enclosure", f"{wording.size(results.eut.shape.extents_mm.tolist())} mm, {kind}"
    if eut.additions:
        yield "With its added parts", f"{wording.size(results.eut.whole.extents_mm.tolist())} mm"


def _antenna_rows(results: RunResults) -> Iterator[tuple[str, ...]]:
    """An antenna's depth is its least in any configuration, with that one's additions."""
    setups = {(task.setup.placement, task.setup.configuration) for task in results.tasks}
    for number, antenna in enumerate(results.job.eut.antennas):
        depths_mm, is_outside = [], False
        for placement, configuration in setups:
            scene = results.workcells.scene(placement, configuration)
            placed = results.eut.keys_in(configuration).antennas[number]
            depths_mm.append(depth_mm(placed, scene.enclosure.frame, scene.enclosure))
            is_outside |= placed in scene.outside_mm
        yield (
            *(antenna.name, wording.size(antenna.size_mm), wording.size(antenna.inner_size_mm)),
            wording.position(antenna.centre_mm),
            ",\u00a0".join(map(wording.length, antenna.normal)),
            "outside" if is_outside else wording.length(min(depths_mm, default=None), 1),
        )
