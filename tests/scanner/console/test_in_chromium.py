"""Whole jobs through the console, as a user does them: in a real browser, by clicks and keys."""

import tomllib

import numpy as np
import pytest
import tomlkit
import trimesh
from PIL import Image
from playwright.sync_api import expect
from scipy.spatial.transform import Rotation

from scanner import api
from tests.cli import nsscan
from tests.motion.emulators.rigs import centre_mm, gantry, rig_file
from tests.probes.emulators.bench import real_probe
from tests.scanner.console.served import (
    chromium,
    click_model,
    fill,
    go_to,
    keep_picture,
    press,
    readings_drawn,
    served,
    until,
    upload,
)
from tests.scanner.jobs import SPOTS, pad, result_in, rows_in, written

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)> **Stand**"
LEAN = np.arctan2(40, 110)
"""Of the stand's face, which rises 110 mm over 40 mm."""
FACE_MM = np.array([0, -35 + 40 * 0.6, 110 * 0.6])
NORMAL = np.array([0, -np.cos(LEAN), np.sin(LEAN)])


def stand_on_its_side(path):
    """A wedge 80 mm wide, 70 mm deep and 110 mm high, drawn with its foot facing -y."""
    section = [(-35, 0), (35, 0), (35, 110), (5, 110)]
    corners = [(x, y, z) for x in (-40, 40) for y, z in section]
    turned = Rotation.from_euler("x", -90, degrees=True).apply(corners)
    trimesh.convex.convex_hull(turned).export(path)


def job_in(folder):
    return tomllib.loads((folder / "job.toml").read_text("utf-8"))


def figure(page, name):
    return page.get_by_label(name, exact=True)


def can_run(page):
    page.wait_for_timeout(300)
    expect(page.get_by_text("The job can run")).to_be_visible()


def set_up_by_clicks(page, cad_file, folder):
    upload(page, "Upload a CAD file", cad_file)
    press(page, "mm")
    expect(page.get_by_text("80 x 110 x 70 mm")).to_be_visible()
    press(page, "Rest on a face")
    click_model(page, [0, -55, 835])
    expect(page.get_by_text("80 x 70 x 110 mm")).to_be_visible()
    press(page, "Place a coil")
    fill(page, "Simulated (A)", "0.5")
    click_model(page, np.add(FACE_MM, [0, 0, 800]))
    expect(page.get_by_text("declared antenna")).to_be_visible()
    keep_picture(page, "1-coil")
    press(page, "Lay a client")
    fill(page, "Shift (mm)", "0")
    click_model(page, np.add(FACE_MM, [0, 0, 800]))
    until(lambda: "clients" in job_in(folder)["assessments"][0], page)
    can_run(page)
    keep_picture(page, "1-set-up")

    fill(page, "separation_mm", "far")
    beside = page.locator(".line:has(input[aria-label=separation_mm]) + .stack")
    expect(beside).to_contain_text("must be a number")
    keep_picture(page, "1-mistake")
    fill(page, "separation_mm", "25")
    page.get_by_role("checkbox", name="extrapolate").click()
    page.get_by_label("sides", exact=True).first.click()
    for side in ("top", "back", "left", "right"):
        page.get_by_role("option", name=side).click()
    page.mouse.click(800, 30)
    until(lambda: job_in(folder)["assessments"][0].get("sides") == ["front"], page)
    page.get_by_text("eut", exact=True).click()
    expect(page.get_by_label("mesh", exact=True)).to_be_visible()
    fill(page, "name", MARKUP)
    until(lambda: job_in(folder)["eut"]["name"] == MARKUP, page)
    can_run(page)


def scan_with_interruptions(page):
    go_to(page, "Scan")
    press(page, "5 ×")
    press(page, "Start the scan")
    until(lambda: readings_drawn(page) >= 12, page)
    keep_picture(page, "4-scan")
    press(page, "Pause")
    expect(figure(page, "State")).to_have_text("paused")
    count = figure(page, "Readings").inner_text()
    page.wait_for_timeout(300)
    drawn = readings_drawn(page)
    page.reload()
    expect(figure(page, "State")).to_have_text("paused")
    until(lambda: readings_drawn(page) == drawn, page)
    assert figure(page, "Readings").inner_text() == count
    press(page, "Go on")
    expect(figure(page, "Readings")).not_to_have_text(count)
    page.reload()
    until(lambda: readings_drawn(page) > drawn, page)
    press(page, "Stop")
    expect(page.get_by_text("No reading is lost")).to_be_visible()
    keep_picture(page, "4-stopped")
    press(page, "At once")
    press(page, "Resume")
    expect(page.locator(".verdict")).to_contain_text(", simulated")
    keep_picture(page, "4-done")
    press(page, "Show the result")


def test_from_a_cad_file_to_a_downloaded_brief(tmp_path):
    (root := tmp_path / "bench").mkdir()
    stand_on_its_side(tmp_path / "stand.stl")
    Image.new("RGB", (60, 40), "teal").save(tmp_path / "bench photo.png")
    folder = root / "stand"
    with served(root) as console, chromium() as open_tab:
        page = open_tab(console.address)
        keep_picture(page, "0-empty")
        set_up_by_clicks(page, tmp_path / "stand.stl", folder)
        go_to(page, "Dry run")
        expect(figure(page, "Expected time")).to_contain_text("min")
        expect(page.get_by_text('Charge the client "phone"')).to_be_visible()
        keep_picture(page, "3-dry-run")
        scan_with_interruptions(page)
        expect(page.get_by_text(f"{MARKUP}: TER")).to_be_visible()
        keep_picture(page, "5-result")
        page.get_by_role("tab", name="Coverage").click()
        expect(page.get_by_role("cell", name="measured:").first).to_be_visible()
        keep_picture(page, "5-coverage")
        page.get_by_role("tab", name="Brief").click()
        expect(page.get_by_text("Annex A still asks for")).to_be_visible()
        fill(page, "laboratory", "North Bench Laboratory")
        upload(page, "Add a photograph", tmp_path / "bench photo.png")
        expect(page.get_by_text("bench photo.png is added")).to_be_visible()
        keep_picture(page, "5-brief")
        for name in ("PDF", "HTML"):
            with page.expect_download() as download:
                press(page, f"Download {name}")
            download.value.save_as(tmp_path / name)

    assert (tmp_path / "PDF").read_bytes().startswith(b"%PDF")
    brief = (tmp_path / "HTML").read_text("utf-8")
    assert ["North Bench Laboratory" in brief, "bench photo.png" in brief, MARKUP in brief] == [
        True,
        True,
        False,
    ]
    job = job_in(folder)
    (coil,), (phone,) = job["eut"]["antennas"], job["assessments"][0]["clients"]
    assert coil["normal"] == pytest.approx(NORMAL, abs=0.002)
    assert coil["centre_mm"] == pytest.approx(FACE_MM - 3 * NORMAL, abs=1)
    lying = Rotation.from_euler("xyz", phone["rotation_deg"], degrees=True).apply([0, 0, 1])
    assert lying == pytest.approx(NORMAL, abs=0.002)
    assert (phone["position_mm"] - FACE_MM) @ NORMAL == pytest.approx(0, abs=0.1)
    assert "# people touch it" in (folder / "job.toml").read_text("utf-8")

    nsscan("run", folder / "job.toml", "--out", tmp_path / "again")
    ours, again = result_in(folder / "run"), result_in(tmp_path / "again")
    assert ours["ter"] > 0
    for key in ("verdict", "ter", "assessments", "coverage"):
        assert ours[key] == again[key]


def jog(page, key, times=1):
    """Each press waits until the stage has moved, or has said why not."""
    for _ in range(times):
        before = figure(page, "Axes").inner_text()
        page.keyboard.press(key)
        expect(figure(page, "Axes")).not_to_have_text(before)


def test_jogging_locating_and_scanning_with_grbl_and_a_meter_read_by_hand(tmp_path):
    # The 8 mm tip begins 20 mm over the first landmark, since the pad stands 10 mm to the right.
    eut = {"position_mm": [0, 0, 860], "landmarks_mm": [[-10, 0, 12], [10, 0, 12], [10, 10, 12]]}
    spot = SPOTS | {"points_mm": [[10, 0, 900]], "fields": ["H"]}
    written(tmp_path, pad(spot, eut=eut | {"emissions": [{"frequency_hz": 127_700}]}))
    with gantry("grbl", speed=1) as machine:
        rig = rig_file(tmp_path, machine, homing="here")
        rig.write_text(
            rig.read_text("utf-8")
            + tomlkit.dumps(
                {
                    "probes": {
                        "meter": real_probe(
                            "manual", unit="A/m", tip_radius_mm=8, antenna_size_mm=10
                        )
                    }
                }
            ),
            "utf-8",
        )

        def centre():
            return centre_mm(machine, [machine.place])[0] - start_mm + [0, 0, 900]

        start_mm = centre_mm(machine, [machine.place])[0]
        with served(tmp_path, "job.toml", "--rig", "rig.toml") as console, chromium() as open_tab:
            page = open_tab(console.address.replace("/?", "/rig?"))
            press(page, "Check")
            expect(page.get_by_text("Grbl 1.1")).to_be_visible()
            press(page, "Connect")
            expect(page.get_by_text("May it move?")).to_be_visible()
            assert not machine.motions
            press(page, "Yes, move")
            press(page, "10")
            press(page, "Begin")
            for number, keys in enumerate(["ff", "dd", "w"], 1):
                expect(page.get_by_text(f"Point {number} of 3")).to_be_visible()
                for key in keys:
                    jog(page, key)
                keep_picture(page, "2-rig") if number == 1 else None
                press(page, "It is there")
            press(page, "Yes, move")
            expect(page.get_by_text("The EUT stands at")).to_be_visible()
            assert job_in(tmp_path)["eut"]["located"]["position_mm"] == pytest.approx(
                [10, 0, 860], abs=0.02
            )
            assert centre() == pytest.approx([0, 0, 900], abs=0.02)

            press(page, "Connect")
            press(page, "Yes, move")
            expect(page.get_by_text("keeps clear of the located EUT")).to_be_visible()
            page.keyboard.down("f")
            expect(page.get_by_text("would come too near")).to_be_visible()
            page.keyboard.up("f")
            assert centre()[2] == pytest.approx(890, abs=0.02), "one more step would touch it"
            jog(page, "r")
            a_second_tab_cannot_drive(open_tab(page.url), machine)
            page = a_held_jog_ends_with_its_key_or_its_connection(page, open_tab, machine)
            moved_mm = centre()
            page.keyboard.press("Escape")
            expect(page.get_by_text("Stopped by the operator")).to_be_visible()
            expect(page.get_by_role("button", name="Connect", exact=True)).to_be_visible()

            go_to(page, "Scan")
            press(page, "Start the scan")
            press(page, "Yes, move")
            expect(page.get_by_text("May it move?")).to_have_count(0)
            answer_the_meter(page)
            assert moved_mm[1] > 0.1
    finals = [row for row in rows_in(tmp_path / "run/points.csv") if row["role"] == "final"]
    assert [float(row["value"]) for row in finals] == [pytest.approx(12.5)]
    assert api.open_run(tmp_path / "run").exposure.ter == pytest.approx(12.5 / 90)


def a_second_tab_cannot_drive(other, machine):
    count = len(machine.motions)
    other.get_by_role("button", name="x +").click()
    expect(other.get_by_text("Use that one, or close it")).to_be_visible()
    assert len(machine.motions) == count
    other.close()


def a_held_jog_ends_with_its_key_or_its_connection(page, open_tab, machine):
    def stands_after(ending):
        count = len(machine.motions)
        page.keyboard.down("w")
        until(lambda: len(machine.motions) >= count + 3, page)
        ending()
        page.wait_for_timeout(1200)
        count = len(machine.motions)
        page.wait_for_timeout(600)
        return len(machine.motions) == count

    press(page, "0.1")
    assert stands_after(lambda: page.keyboard.up("w"))
    assert stands_after(lambda: page.evaluate("window.socket.disconnect() && null"))
    page = open_tab(page.url)
    expect(figure(page, "Axes")).to_contain_text("y")
    return page


def answer_the_meter(page):
    dialog, done = (
        page.locator(".question .text"),
        page.get_by_role("button", name="Show the result"),
    )
    while True:
        expect(dialog.or_(done)).to_be_visible()
        if done.is_visible():
            return
        asked = dialog.inner_text()
        if "Reading 1 " in asked:
            keep_picture(page, "4-dialog")
        fill(page, "Answer", "" if "Press Enter" in asked else "127.7 kHz: 12.5")
        expect(page.get_by_text(asked)).to_have_count(0)
