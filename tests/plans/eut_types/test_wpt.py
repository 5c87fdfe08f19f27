import pytest

from tests.plans.procedures.rehearsal import job_of, parts_of, plan_of, refusal, rehearse

PAD = {"box_mm": [60, 60, 12], "antennas": [{"size_mm": 40, "centre_mm": [5, 0, 6]}]}
WPT = {"procedure": "wpt", "fields": ["H"], "sides": ["top"]}
PHONE = {"name": "phone", "box_mm": [40, 50, 8]}
RECORDED = {"shutdown": {"waveform": "off.csv"}}


def names(keys, **more):
    return [part.configuration.name for part in parts_of(PAD, WPT | keys, **more)]


def test_one_line_gives_the_aligned_the_displaced_and_the_empty_source():
    assert names({}) == ["client, aligned", "client, displaced", "no client", "client removed"]


def test_the_matrix_has_every_combination_and_the_aligned_case_once():
    keys = {
        "clients": [PHONE, {"name": "watch"}],
        "displacements_mm": [[8, 0, 0], [0, 0, 0], [0, -4, 3]],
        "loads": ["empty", "full"],
        "powers": ["5 W", "15 W"],
    }
    *charging, _ = parts_of(PAD, WPT | keys | RECORDED)
    assert [part.configuration.name for part in charging] == [
        f"{client}, {place}, {load}, {power}"
        for client in ("phone", "watch")
        for place in ("aligned", "x+8 mm", "y-4 z+3 mm")
        for load in ("empty", "full")
        for power in ("5 W", "15 W")
    ]
    assert all("100% duty cycle" in part.configuration.prompt for part in charging)


def test_the_probe_keeps_clear_of_the_client_wherever_it_lies():
    keys = {"clients": [PHONE], "displacements_mm": [[10, 0, 3]]} | RECORDED
    tasks = plan_of(job_of(PAD, WPT | keys)).tasks
    corners = [task.context.enclosure.bounds_mm[1].tolist() for task in tasks]
    assert corners == [[30, 30, 820], [35, 30, 823], [30, 30, 812]]


@pytest.mark.parametrize(
    ("keys", "scanned"),
    [
        ({}, True),
        (RECORDED, False),
        ({"removal_measures": "A lid locks."}, False),
        (RECORDED | {"after_removal": True}, True),
    ],
)
def test_the_energised_source_is_scanned_unless_something_rules_that_exposure_out(keys, scanned):
    assert ("client removed" in names(keys)) is scanned
    assert "no client" in names(keys)


def test_the_job_can_describe_a_generated_configuration_and_the_result_names_the_worst():
    def sources(current_a):
        coil = {"size_mm": 40, "centre_mm": [0, 0, 6], "frequency_hz": 128e3}
        return {"coils": [coil | {"current_a": current_a}]}

    described = [
        {"name": "client", "simulation": sources(2)},
        {"name": "client, displaced", "prompt": "Use the jig.", "simulation": sources(3)},
    ]
    keys = WPT | RECORDED | {"separation_mm": 30}
    job = job_of(PAD, keys, configurations=described, simulation=sources(1))
    scan = rehearse(job)
    per_ampere = 0.02**2 / (2 * (0.02**2 + 0.036**2) ** 1.5)
    assert {each.configuration: each.value / per_ampere for each in scan.results} == pytest.approx(
        {"client, aligned": 2, "client, displaced": 3, "no client": 1}, rel=0.012
    )
    assert scan.exposure.worst.configuration == "client, displaced"
    assert plan_of(job).tasks[1].info.setup.configuration.prompt.endswith("Use the jig.")


def test_the_jobs_other_configurations_each_get_the_whole_matrix():
    listed = [{"name": "mode A", "transmitter": "A"}, {"name": "mode A, no client"}]
    parts = parts_of(PAD, WPT | RECORDED, configurations=listed)
    assert [(part.configuration.name, part.configuration.transmitter) for part in parts] == [
        (f"mode A, {name}", "A") for name in ("client, aligned", "client, displaced", "no client")
    ]


@pytest.mark.parametrize(
    ("keys", "clause"),
    [
        ({"clients": [PHONE]}, "C.2.2"),
        ({"clients": [PHONE, {"name": "phone"}], "displacements_mm": []}, "C.1"),
        ({"after_removal": False}, "C.2.3"),
        ({"loads": list("abcdefghijklmno"), "powers": list("abcdefghijklmno")}, ""),
    ],
)
def test_a_matrix_that_cannot_be_scanned_is_refused(keys, clause):
    assert clause in refusal(PAD, WPT | keys)
