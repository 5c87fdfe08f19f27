"""What the brief says of one run or of several, whatever the file format."""

import datetime
import re
import shutil

import pytest

from geometry.records import InputError
from scanner.report import pictures
from scanner.report.brief import compose
from scanner.report.brief.content import Heading, Notice, Paragraph, Picture, Table, plain
from scanner.report.brief.evidence import gather
from scanner.report.brief.sections import (
    attached,
    closing,
    conditions,
    cover,
    equipment,
    fields,
    results,
    scanning,
    workings,
)
from scanner.report.brief.sections import findings as findings_section
from tests.scanner.jobs import COIL, ONLY_TOP, SPOTS, TOP, on_axis_h, pad, probes, scanned

ABOVE = SPOTS | {"points_mm": [[0, 0, 840]]}
HARMONIC = {"order": 3, "level_db": -10}


def sources(ratio, **coil):
    """A coil whose H on its axis, at `ABOVE`, is this share of 90 A/m."""
    amperes = COIL["current_a"] * ratio * 90 / on_axis_h(840)
    return {"coils": [COIL | {"current_a": amperes} | coil]}


def said(blocks):
    """A line for each paragraph, caption and row."""
    lines = []
    for block in blocks:
        if isinstance(block, Paragraph | Notice):
            lines.append(f"{getattr(block, 'title', '')} {plain(block.words)}")
        elif isinstance(block, Table | Picture):
            lines.append(plain(block.caption))
            lines += [" | ".join(map(plain, row)) for row in getattr(block, "rows", ())]
        else:
            lines.append(block.text if isinstance(block, Heading) else repr(block))
    return "\n".join(lines).replace("\u00a0", " ")


@pytest.fixture(autouse=True)
def _without_maps(monkeypatch):
    """They have tests of their own, and take most of the time."""
    monkeypatch.setattr(pictures, "setup_pngs", lambda view: [])
    monkeypatch.setattr(pictures, "heat_map_pngs", lambda view, assessment: [])


@pytest.fixture
def run(tmp_path):
    def run(name, job, rig=None):
        ran, _ = scanned(tmp_path / f"bench {name}", job, rig)
        assert ran.code != 2, ran.err
        return shutil.move(tmp_path / f"bench {name}" / "out", tmp_path / name)

    return run


def evidence_of(*folders):
    return gather(folders, None)[0]


def test_a_ratio_just_over_1_never_looks_like_a_pass(run):
    spot = run("probe", pad(ABOVE, simulation=sources(1.0)))
    share = 1.00003 / evidence_of(spot).exposure.ter
    document = compose([run("over", pad(ABOVE, simulation=sources(share)))]).document
    first_page, body = said(document.cover), said(document.body)
    assert "Verdict: exceeded" in first_page
    assert "(TER) is 1.00003" in first_page
    assert "None can be given" in first_page
    assert "90.0027 A/m ÷ 90 A/m = 1.00003" in body
    assert not re.search(r"\b1\.00\b", first_page + body)


def test_the_worst_of_several_runs_counts(run):
    monday = run("monday", pad(ABOVE, simulation=sources(0.3), brief={"laboratory": "Ours"}))
    friday = run("friday", pad(ABOVE, simulation=sources(0.7), brief={"site": "A shop"}))
    brief = compose([monday, friday])
    assert (brief.exposure.verdict, brief.exposure.ter) == ("pass", pytest.approx(0.7, abs=0.003))
    assert "friday / spots: top" in said(brief.document.cover)
    assert {"laboratory", "site"}.isdisjoint(each.key for _, each in brief.missing)
    assert said(brief.document.body).count("Probe “h”, for H") == 1


def test_transmitters_measured_in_different_runs_add(run):
    def alone(name):
        configurations = [{"name": name, "transmitter": name}]
        elsewhere = [{"name": "NFC", "ratio": 0.1}]
        keys = {"configurations": configurations, "elsewhere": elsewhere}
        return run(name, pad(ABOVE, simulation=sources(0.5), **keys))

    left, right = alone("left"), alone("right")
    assert evidence_of(left).exposure.verdict == "pass"
    both = evidence_of(left, right)
    assert (both.exposure.verdict, both.exposure.ter) == ("exceeded", pytest.approx(1.1, abs=0.005))
    assert "+ 0.100 = 1.10" in said(results.summary(both))
    assert "largest term is 0.500" in said(cover.first_page(both, 0))


def test_a_drift_is_set_against_the_margin_of_all_runs(run):
    def alone(name, **drift):
        simulation = sources(0.495 * on_axis_h(840) / on_axis_h(837)) | drift
        configurations = [{"name": name, "transmitter": name}]
        return run(name, pad(simulation=simulation, configurations=configurations))

    steady, sagging = alone("steady"), alone("sagging", drift={"change": -0.1, "over_s": 200})
    assert evidence_of(sagging).exposure.verdict == "pass"
    both = evidence_of(steady, sagging).exposure
    margin = 1 - both.ter
    assert both.verdict == "pass"
    elsewhere = [{"name": "NFC", "ratio": margin - 0.001}]
    third = run("third", pad(ABOVE, simulation=sources(0.1), elsewhere=elsewhere))
    three = evidence_of(steady, sagging, third).exposure
    assert (three.verdict, three.ter < 1) == ("incomplete", True)
    assert any(re.match("sagging: .*margin", each.message) for each in three.findings)


def test_a_run_of_e_and_one_of_h_complete_each_other_if_of_one_eut(run):
    e, h = (run(field, pad(ABOVE | {"fields": [field]})) for field in "EH")
    assert [evidence_of(each).exposure.verdict for each in (e, h)] == ["incomplete"] * 2
    assert evidence_of(e, h).exposure.verdict == "pass"
    renamed = run("renamed", pad(ABOVE | {"fields": ["H"]}, eut={"name": "Other"}))
    unlike = evidence_of(e, renamed)
    assert unlike.exposure.verdict == "incomplete"
    assert "different EUTs: Pad, Other" in said(cover.first_page(unlike, 0))


def test_doubt_in_any_run_stays_doubt(run):
    good = run("good", pad(ABOVE))
    narrow = run("narrow", pad(ABOVE), {"probes": probes(h={"range_hz": [9e3, 300e3]})})
    exposure = evidence_of(good, narrow).exposure
    assert exposure.verdict == "incomplete"
    assert "forbid a pass: 1." in said(cover.first_page(evidence_of(good, narrow), 0))
    assert all(f.message.startswith("narrow: ") for f in exposure.findings if f.forbids_pass)


@pytest.mark.parametrize("at_move", [1, 30])
def test_an_unfinished_run_is_marked_and_cannot_pass(run, at_move):
    stage = {"driver": "simulated", "faults": [{"kind": "alarm", "at_move": at_move}]}
    stopped = run("stopped", pad(), {"stage": stage})
    brief = compose([stopped])
    assert brief.document.marks == ("SIMULATED", "UNFINISHED")
    assert "Verdict: incomplete" in said(brief.document.cover)
    assert "(TER) of 0.00" not in said(brief.document.cover)
    assert evidence_of(run("good", pad(ABOVE)), stopped).exposure.verdict == "incomplete"


def test_runs_that_do_not_belong_together_are_refused(run, tmp_path):
    first = run("first", pad(ABOVE))
    for other, reason in [
        (run("controlled", pad(ABOVE, environment="controlled")), "limits differ"),
        (run("gate", pad(ABOVE, eut={"name": "Gate", "box_mm": [90, 60, 12]})), "another size"),
        (shutil.copytree(first, tmp_path / "copy"), "the same run"),
    ]:
        with pytest.raises(InputError, match=reason):
            evidence_of(first, other)


def test_the_manual_gets_the_largest_separation_that_the_pass_rests_on(run):
    top = run("top", pad(TOP))
    assert conditions.manual_separation(evidence_of(top)).startswith("At least 25 mm")
    front = run("front", pad(TOP | {"sides": ["front"], "separation_mm": 60}, TOP | {"name": "t"}))
    both = evidence_of(top, front)
    assert conditions.manual_separation(both).startswith("At least 60 mm")
    assert "separation_rationale" in said(conditions.separations(both))


def test_the_distance_to_the_legs_is_not_that_for_everybody(run):
    desk = {"name": "desk", "procedure": "table-top", "separation_mm": 25, "legs_mm": 30}
    job = pad(desk | {"rationale": "A guard."}, eut={"table_thickness_mm": 15})
    assert conditions.manual_separation(evidence_of(run("desk", job))) == (
        "At least 25 mm between the EUT and any person. For the legs, under the bottom: 45 mm."
    )


def test_page_1_has_the_conditions_the_reading_behind_a_fit_and_lines_to_sign(run):
    touch = TOP | {"separation_mm": 0, "extrapolate": True}
    evidence = evidence_of(run("touch", pad(touch, simulation=sources(0.05))))
    first_page = said(cover.first_page(evidence, 0))
    worst = evidence.exposure.worst
    assert f"{worst.reading:#.4g} A/m" in first_page
    assert worst.reading == pytest.approx(0.05 * 90 * on_axis_h(832.5) / on_axis_h(840), rel=0.02)
    for words in ("It is sunk in a desk.", "needs an inquiry to ISED", "Approved by"):
        assert words in first_page


def test_the_brief_lists_the_obligations_and_leaves_out_advice_to_the_operator(run):
    document = compose([run("top", pad(ONLY_TOP))]).document
    text = said(document.cover) + said(document.body)
    assert "not named as inaccessible" in text
    assert "Add it to sides" not in text
    assert re.search(r"the highest field on this side\n.*\n?.*\| open \|", text, re.IGNORECASE)


def test_the_brief_describes_a_slow_pulse_train_and_a_transmitter_above_the_range(run):
    emissions = [{"frequency_hz": 800, "shape": "rectangular pulse"}, {"frequency_hz": 13.56e6}]
    rig = {"probes": probes(domain="time", range_hz=[3e3, 10e6])}
    document = compose([run("wand", pad(ABOVE, eut={"emissions": emissions}), rig)]).document
    for part in (said(document.cover), said(document.body)):
        assert "800 Hz" in part
        assert "13.56 MHz" in part


def test_each_component_and_each_set_up_is_worked_through(run):
    rig = probes(h={"range_hz": [3e3, 300e3]})
    rig["high"] = rig["h"] | {"range_hz": [300e3, 10e6]}
    harmonics = [HARMONIC, {"order": 5, "level_db": -20}, {"order": 7, "level_db": -40}]
    job = pad(ABOVE | {"sar": True}, simulation=sources(1 / 3, harmonics=harmonics))
    evidence = evidence_of(run("split", job, {"probes": rig}))
    text = said(workings.steps(evidence))
    assert re.search(r"893\.9 kHz .* \| 0\.(30|29)\d\d \| no", text)
    assert re.search(r"Sum of components \| 9\.4\d\d \+ (3\.00|2\.99)\d = 12\.4\d A/m", text)
    assert re.search(r"The 2 probes, added \| 42\.[45]\d A/m", text)
    share = re.search(r"H \| 127\.7 kHz .* \| 5\.717 A/m \| (\S+)", text)[1]
    assert float(share) == pytest.approx((30 * 0.1277 / 0.73) ** 2, rel=0.005)
    assert "2 probes share the range" in said(equipment.frequency_range(evidence))
    assert "SAR-based ratio†" in said(closing.interpretations(evidence))


def test_a_reduced_range_has_its_spectrum_and_a_time_domain_reading_its_waveform(run):
    rig = probes(h={"range_hz": [9e3, 300e3]}, e={"domain": "time", "range_hz": [3e3, 10e6]})
    rig["wide"] = {"field": "H", "driver": "simulated", "purpose": "range-survey"}
    evidence = evidence_of(run("narrow", pad(ABOVE), {"probes": rig}))
    text = said(equipment.frequency_range(evidence))
    assert "H is not assessed from 3 kHz to 9 kHz or 300 kHz to 10 MHz" in text
    assert "H: the survey of the full range" in text
    assert "instantaneous RMS value during the highest reading of E" in said(
        workings.steps(evidence)
    )


def test_a_fit_comes_with_the_table_of_iseds_notices(run):
    touch = TOP | {"separation_mm": 0, "extrapolate": True, "fields": ["H"]}
    evidence = evidence_of(run("touch", pad(touch)))
    blocks = list(fields.distribution(evidence))
    (table,) = [
        each for each in blocks if "Regressions of H" in plain(getattr(each, "caption", ""))
    ]
    assert {"Multiple R", "R²", "Adjusted R²", "Standard error", "n"} < set(
        map(plain, table.header)
    )
    assert len(table.rows) >= 3
    assert "on the perpendicular" in said(blocks)
    estimate, margin_db, value = map(
        float,
        re.search(
            r"([\d.]+) A/m \+ ([\d.]+) dB = ([\d.]+)", said(workings.steps(evidence))
        ).groups(),
    )
    assert value == pytest.approx(estimate * 10 ** (margin_db / 20), rel=0.001)
    assert value == pytest.approx(90 * evidence.exposure.total.h_sum, rel=0.001)
    assert re.search(
        r"h \| 12 \| 20\.4 \| 40 \| 20\.4\d \| 12\.4\d", said(scanning.distances(evidence))
    )
    assert "Choice of the fit†" in said(closing.interpretations(evidence))


@pytest.mark.slow
def test_averages_and_radials_have_their_figures_and_their_daggers(run):
    loop = {"size_mm": [300, 1500], "centre_mm": [0, 0, 850], "normal": [0, 1, 0]}
    gate = {"name": "gate", "procedure": "floor-standing", "sides": ["front"], "average": True}
    gate |= {"separation_mm": 300, "rationale": "Rails keep people away."}
    ring = {"name": "ring", "procedure": "radials", "separation_mm": 900, "fields": ["H"]}
    eut = {"box_mm": [400, 60, 1650], "support": "floor", "antennas": [loop]}
    coil = loop | {"turns": 12, "current_a": 6, "frequency_hz": 58_000}
    evidence = evidence_of(run("gate", pad(gate, ring, eut=eut, simulation={"coils": [coil]})))
    figures = said(fields.distribution(evidence))
    for caption in ("gate: Height profiles", "gate: The grids", "ring: The highest ratio on each"):
        assert caption in figures
    terms, mean = re.search(
        r"9 readings \| \((.*)\) ÷ 9 = (\S+)", said(workings.steps(evidence))
    ).groups()
    assert sum(map(float, terms.split("+"))) / 9 == pytest.approx(float(mean), rel=0.001)
    daggers = said(closing.interpretations(evidence))
    assert re.findall(r"† \| (\S+)", daggers) == ["5.5", "5.3.5.2", "B.2", "B.3", "D.1.1"]


def test_a_charger_needs_its_shutdown_plot(run, tmp_path):
    assert "NotApplicable" in said(attached.shutdown(evidence_of(run("reader", pad(ABOVE)))))
    charger = run("charger", pad(ABOVE, brief={"wireless_power": "Inductive."}))
    assert "shutdown_plots" in said(attached.shutdown(evidence_of(charger)))
    samples = "".join(f"{n / 1000},{int(n < 400)},0,0\n" for n in range(1500))
    (tmp_path / "off.csv").write_text(f"time_s,x,y,z\n{samples}")
    wpt = {"name": "pad", "procedure": "wpt", "sides": ["top"], "fields": ["H"]}
    wpt |= {"displacements_mm": [], "shutdown": {"waveform": "../off.csv"}}
    text = said(attached.shutdown(evidence_of(run("recorded", pad(wpt)))))
    assert "powers down after 0.4 s, less than 1 s" in text


def test_many_configurations_make_a_short_brief(run):
    configurations = [
        {"name": f"load {n}: high", "simulation": sources(0.1 + n / 100)} for n in range(40)
    ]
    rig = {"probes": probes(h={"overload": 20})}
    evidence = evidence_of(run("matrix", pad(ABOVE, configurations=configurations), rig))
    tables = [each for each in results.summary(evidence) if isinstance(each, Table)]
    assert sum(len(each.rows) for each in tables) < 30
    assert "of 40 rows" in said(results.summary(evidence))
    (view,) = evidence.views.values()
    assert 1 <= len({work.info.setup.configuration.name for work in view.tasks.values()}) <= 2
    drawn = [point for point in view.points if point.task_id in view.tasks]
    assert all(view.tasks[point.task_id].info.field == point.field for point in drawn)
    (listed,) = [each for each in findings_section.listing(evidence) if isinstance(each, Table)]
    doubts = [each for each in evidence.exposure.findings if each.forbids_pass]
    assert len(doubts) > 20 > 8 > len(listed.rows)
    assert f"and {len(doubts) - 4} more" in said([listed])


def test_a_real_rig_has_no_mark_and_gives_its_probes_figures(tmp_path):
    calibration = {"date": datetime.datetime.now().astimezone().date(), "range_hz": [3e3, 10e6]}
    calibration |= {"sensitivity": 0.2, "flatness_db": 0.8, "linear_range": [0.2, 700]}
    calibration |= {"linearity_db": 0.3, "isotropy_db": 0.7, "uncertainty_db": 1.0}
    meter = {"driver": "manual", "model": "Meter 7", "axes": 3, "element_spread_mm": 0}
    meter |= {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}
    meter |= {"field": "H", "unit": "A/m", "folder": str(tmp_path), "calibration": calibration}
    rig = {"stage": {"driver": "manual"}, "probes": {"meter": meter}}
    job = pad(SPOTS | {"points_mm": [[0, 0, 860]], "fields": ["H"]})
    scanned(tmp_path, job, rig, input="\n" * 3 + "100 kHz: 45\n")
    document = compose([tmp_path / "out"]).document
    text = said([*document.cover, *document.body])
    assert document.marks == ()
    assert "simulated" not in text.lower()
    assert str(tmp_path) not in text
    for line in ("Meter 7", "0.2 to 700 A/m", "Not known, so 16 mm", "45.00 A/m ÷ 90 A/m = 0.500"):
        assert line in text
    assert "Probe calibration | normal | 1.000 | 0.500" in text
    assert "The operator holds the probe" in text
