"""A console in a process of its own, and a real Chromium with no network that talks to it."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_S = 120
SCREEN = {"width": 1366, "height": 768}
SCREENSHOTS = os.environ.get("NSSCAN_SCREENSHOTS")
"""A folder. With it set, the tests keep a picture of each page."""

_ROOT = Path(__file__).parents[3]
_FLAGS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--use-angle=swiftshader-webgl",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
]
# Without a graphics card, each frame of the 3-D view costs much processor time.
_FEW_FRAMES = """{
    const soon = window.requestAnimationFrame.bind(window);
    window.requestAnimationFrame = (draw) =>
        String(draw).includes("render()") ? setTimeout(draw, FRAME_MS) : soon(draw);
}"""
_ON_THE_SCREEN = """(point) => {
    const element = document.querySelector(".nicegui-scene");
    const { camera } = getElement(element);
    camera.updateMatrixWorld();
    const { x, y } = camera.position.clone().set(...point).project(camera);
    const box = element.getBoundingClientRect();
    return [box.x + (box.width * (1 + x)) / 2, box.y + (box.height * (1 - y)) / 2];
}"""
_READINGS = """() => {
    const element = document.querySelector(".nicegui-scene");
    const readings = element && getElement(element)?.scene?.getObjectByName("readings");
    return readings?.children[0]?.geometry.attributes.position.count ?? 0;
}"""


@dataclass(frozen=True)
class Console:
    process: subprocess.Popen
    address: str

    @property
    def port(self):
        return int(re.search(r":(\d+)/", self.address)[1])

    @property
    def token(self):
        return self.address.partition("token=")[2]


@contextmanager
def served(folder, *arguments):
    """It must end cleanly, and have logged no error."""
    if os.name != "posix":
        pytest.skip("needs POSIX signals")
    command = [sys.executable, "-m", "scanner", "console", "--no-browser", *arguments]
    # The server must not take itself for part of a test.
    environment = {key: value for key, value in os.environ.items() if "PYTEST" not in key}
    environment["PYTHONPATH"] = str(_ROOT)
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, cwd=folder, env=environment, stdout=pipe, stderr=pipe, text=True
    ) as process:
        try:
            line = process.stdout.readline()
            assert "http://127.0.0.1:" in line, process.stderr.read()
            yield Console(process, line.split()[-1])
        finally:
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=PATIENCE_S)[1]
            print(errors)
    assert "Traceback" not in errors


@contextmanager
def chromium(frame_ms=700 if SCREENSHOTS else 8000):
    """Gives a function that opens a tab. No tab may log an error, or ask another host."""
    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("needs chromium on PATH")
    problems = []
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        context = browser.new_context(viewport=SCREEN, reduced_motion="reduce")
        context.set_default_timeout(1000 * PATIENCE_S)
        context.add_init_script(_FEW_FRAMES.replace("FRAME_MS", str(frame_ms)))
        context.on("weberror", lambda error: problems.append(str(error.error)))
        context.on(
            "console", lambda said: "Content Security" in said.text and problems.append(said.text)
        )
        context.on("request", lambda asked: _is_local(asked.url) or problems.append(asked.url))

        def open_tab(address):
            page = context.new_page()
            page.goto(address)
            return page

        try:
            yield open_tab
        except BaseException:
            for number, page in enumerate(context.pages):
                keep_picture(page, f"failed-{number}")
            print(problems)
            raise
        finally:
            browser.close()
    assert problems == []


def _is_local(url):
    return url.startswith(("http://127.0.0.1:", "data:", "blob:"))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, title):
    page.get_by_role("link", name=title).click()


def fill(page, label, text):
    field = page.get_by_label(label, exact=True).first
    field.fill(text)
    field.press("Enter")


def upload(page, button, path):
    with page.expect_file_chooser() as chooser:
        press(page, button)
    chooser.value.set_files(path)


def click_model(page, point_mm):
    """Clicks where that point of the lab is drawn."""
    page.mouse.click(*page.evaluate(_ON_THE_SCREEN, list(point_mm)))


def readings_drawn(page):
    return page.evaluate(_READINGS)


def until(condition, page=None):
    """The first true value. A page keeps working meanwhile."""
    end_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < end_s, "it did not happen in time"
        page.wait_for_timeout(50) if page else time.sleep(0.02)
    return value


def keep_picture(page, name):
    if SCREENSHOTS:
        page.wait_for_timeout(2000)
        page.screenshot(path=Path(SCREENSHOTS, f"{name}.png"))
