"""What the person who types the readings is shown, asked and allowed to correct."""

import re

import numpy as np
import pytest
import tomlkit

from motion.clock import VirtualClock
from scanner.control.slips import contradiction
from tests.cli import nsscan
from tests.probes.emulators.bench import real_probe
from tests.scanner.jobs import SPOTS, TOP, on_axis_h, pad, result_in, rows_in, scanned, worst
from tests.scanner.laboratory import STAGE, TYPE, Person

METER = real_probe("manual", unit="A/m")
BY_HAND = {"stage": {"driver": "manual"}, "probes": {"h": METER}}
CARRIER = {"emissions": [{"frequency_hz": 127_700}]}
COUNT = re.compile(r"Reading (\d+) of about (\d+)")


def spots(count, **keys):
    points_mm = [[10 * n, 0, 850] for n in range(count)]
    return pad(SPOTS | {"points_mm": points_mm, "fields": ["H"]}, eut=CARRIER, **keys)


def typing(folder, job, *answers):
    ran, result = scanned(folder, job, BY_HAND, input="".join(f"{one}\n" for one in answers))
    values = [float(row["value"]) for row in rows_in(folder / "out" / "points.csv")]
    return ran, result, sorted(values)


def corrections(result):
    return [one["message"] for one in result["findings"] if one["code"] == "reading-corrected"]


def test_one_question_gives_the_count_the_side_and_the_place_and_takes_the_reading(tmp_path):
    ran, _, values = typing(tmp_path, spots(2), "0.6", "0.65")
    assert values == [0.6, 0.65]
    assert COUNT.findall(ran.out) == [("1", "2"), ("2", "2")]
    assert ran.out.count("spots: top, H.") >= 2
    assert "38 mm from the enclosure, at [10.0, 0.0, 850.0]" in ran.out


@pytest.mark.parametrize(
    ("answers", "second"),
    [
        (["60", "0.60"], 0.6),
        (["60", ""], 60),
        (["60", "60"], 60),
        (["60", "back", "0.6"], 0.6),
        (["60", "o.6", "0.6"], 0.6),
        (["60", "61", "0.61"], 0.61),
    ],
)
def test_a_value_far_above_its_neighbour_is_queried(answers, second, tmp_path):
    ran, _, values = typing(tmp_path, spots(2), "0.65", *answers)
    assert "That is 60 A/m, far above the 0.65 A/m that was read 10 mm away" in ran.out
    assert values == sorted([0.65, second])


def test_a_slip_that_would_hide_an_excess_is_queried(tmp_path):
    ran, _, values = typing(tmp_path, spots(2), "85", "9.5", "95")
    assert ("far below the 85 A/m" in ran.out, values, ran.code) == (True, [85, 95], 3)


@pytest.mark.parametrize("d_mm", [10, 35, 100])
def test_the_field_of_a_small_coil_under_the_skin_is_not_queried(d_mm):
    points_mm = np.array([[1.6 * d_mm * n, 0, d_mm] for n in range(4)])
    r_mm = np.linalg.norm(points_mm, axis=1)
    dipole = 40 * (d_mm / r_mm) ** 3 * np.sqrt(1 + 3 * (d_mm / r_mm) ** 2)
    for row in range(4):
        order = [row, *np.delete(np.arange(4), row)]
        found = contradiction(points_mm[order], np.full(4, d_mm), dipole[order], one_axis=False)
        assert found is None


@pytest.mark.parametrize(
    ("answers", "counts", "taken_back"),
    [
        ("50 95 back 59 40", "1232 3", ["95 A/m"]),
        ("95 59 back back 50 59 40", "12321 23", ["59 A/m", "95 A/m"]),
        ("50 59 95 BACK 40", "123 3", ["95 A/m"]),
        ("50 overload  back 59 40", "12232 3", ["an overload"]),
        ("back 50 59 40", "1123", []),
    ],
    ids=["the last", "the last two", "the last of the run", "an overload", "nothing yet"],
)
def test_the_last_answer_can_be_corrected(answers, counts, taken_back, tmp_path):
    ran, result, values = typing(tmp_path, spots(3), *answers.split(" "))
    assert (values, result["ter"]) == ([40, 50, 59], 59 / 90)
    assert "".join(count for count, _ in COUNT.findall(ran.out)) == counts.replace(" ", "")
    assert sorted(re.findall(r"\((.*?)\)", "".join(corrections(result)))) == taken_back


def test_the_question_after_back_is_for_the_place_that_was_taken_back(tmp_path):
    ran, _, _ = typing(tmp_path, spots(4), 50, 51, 52, "back", "back", 53, 54, 55)
    places = re.findall(r"at \[(.*?),", ran.out)
    assert len({*places[:4]}) == 4
    assert places[4:] == [places[n] for n in (2, 1, 2, 3)]


def test_a_resumed_run_counts_on_and_can_correct_what_came_before_the_stop(tmp_path):
    assert typing(tmp_path, spots(3), "50", "95")[0].code == 5
    ran = nsscan("resume", tmp_path / "out", input="back\n59\n40\n")
    assert [count for count, _ in COUNT.findall(ran.out)] == ["3", "2", "3"]
    assert result_in(tmp_path / "out")["ter"] == 59 / 90


def test_going_back_from_a_change_of_set_up_restores_the_first(tmp_path):
    job = spots(1, configurations=[{"name": "idle"}, {"name": "phone"}])
    ran, result, _ = typing(tmp_path, job, "", "95", "back", "", "59", "", "30")
    assert re.findall(r'Set up the configuration "(\w+)"', ran.out) == ["idle", "phone"] * 2
    (assessment,) = result["assessments"]
    assert {r["configuration"]: r["value"] for r in assessment["results"]} == {
        "idle": 59,
        "phone": 30,
    }


def test_the_question_where_to_hold_another_probe_takes_back_too(tmp_path):
    job = spots(2)
    job["assessments"][0]["fields"] = ["E", "H"]
    driven = {"field": "E", "driver": "simulated", "shares_head": True, "offset_mm": [-40, 0, 0]}
    rig = BY_HAND | {"probes": {"h": METER | {"shares_head": True}, "e": driven}}
    person, slips = Person(tomlkit.dumps(job)), ["back"]

    def slip(prompt, answer):
        return slips.pop() if slips and "it is there.\nTo correct" in prompt else answer

    person.slip = slip
    _, result = scanned(tmp_path, job, rig, input=person, clock=VirtualClock())
    assert (person.typed, len(corrections(result))) == (3, 1)
    assert worst(result, "H")["value"] == pytest.approx(on_axis_h(850), rel=0.01)


def searched(folder, centre_mm, slips):
    """`slips` gives what is typed in place of some answers, by the number of the prompt."""
    job = pad(TOP | {"fields": ["H"]}, eut=CARRIER)
    person = Person(tomlkit.dumps(job), centre_mm)
    person.slip = lambda prompt, answer: slips.get(len(person.prompts), answer)
    rig = {"stage": STAGE, "probes": {"h": METER}}
    return person, scanned(folder, job, rig, input=person, clock=VirtualClock())[1]


@pytest.mark.slow
def test_a_corrected_slip_leaves_no_trace_in_a_search_on_a_gantry(tmp_path, centre_mm):
    """In the reference reading, the survey, the final reading and the returns at the end."""
    person, clean = searched(tmp_path / "clean", centre_mm, {})
    assert worst(clean, "H")["value"] == pytest.approx(on_axis_h(837), rel=0.03)
    assert all(COUNT.search(prompt) for prompt in person.prompts if TYPE.search(prompt))
    assert not any("far " in prompt for prompt in person.prompts)
    for n in (1, 4, *range(person.typed - 2, person.typed + 1)):
        slips = {n: "500"} | ({2: "back"} if n == 1 else {n + 1: "", n + 2: "back"})
        _, result = searched(tmp_path / str(n), centre_mm, slips)
        assert result["ter"] == clean["ter"]
        codes = [{one["code"] for one in each["findings"]} for each in (result, clean)]
        assert codes[0] ^ codes[1] == {"reading-corrected"}
