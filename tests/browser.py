"""Opens a page in headless Chromium, with no network, over its DevTools pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
from dataclasses import dataclass

import pytest

_PATIENCE_S = 180
_FLAGS = (
    "--headless",
    "--remote-debugging-pipe",
    "--window-size=720,560",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    # WebGL without a graphics card
    "--use-angle=swiftshader-webgl",
    "--enable-unsafe-swiftshader",
    "--disable-gpu-compositing",
)
# Chromium listens on descriptor 3 and answers on 4.
_PIPED = ("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh")


@dataclass(frozen=True)
class Page:
    dom: str
    console: list[tuple[str, str]]
    """The level and the text of each message."""
    fetched: list[str]
    """Whatever the page asked for beyond itself."""
    result: object
    """What the script returned."""
    screenshot: bytes
    """A PNG, if one was asked for."""

    @property
    def errors(self):
        return [text for level, text in self.console if level == "error"]


def open_page(path, script="", *, screenshot=False):
    """Loads the file, then runs `script` in it as the body of an async function."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None or os.name != "posix":
        pytest.skip("needs chromium on PATH, on a POSIX system")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [*_PIPED, chromium, *_FLAGS, f"--user-data-dir={profile}"]
        command += ["--no-sandbox"] if os.geteuid() == 0 else []
        pipe = subprocess.PIPE
        with subprocess.Popen([*command, "about:blank"], 0, stdin=pipe, stdout=pipe) as process:
            try:
                return _visit(_DevTools(process), path.absolute().as_uri(), script, screenshot)
            finally:
                process.terminate()


def _visit(tools, url, script, screenshot):
    tools.ask("Target.setDiscoverTargets", discover=True)
    tab = tools.wait(
        lambda said: said.get("params", {}).get("targetInfo", {}).get("type") == "page"
    )
    target = tab["params"]["targetInfo"]["targetId"]
    tools.session = tools.ask("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
    for domain in ("Page", "Runtime", "Log", "Network"):
        tools.ask(f"{domain}.enable")
    tools.ask("Page.setLifecycleEventsEnabled", enabled=True)
    loaded = {"loaderId": tools.ask("Page.navigate", url=url)["loaderId"], "name": "load"}
    tools.wait(lambda said: loaded.items() <= said.get("params", {}).items())
    result = tools.evaluate(f"(async () => {{ {script} }})()")
    picture = tools.ask("Page.captureScreenshot")["data"] if screenshot else ""
    dom = tools.evaluate("document.documentElement.outerHTML")

    console = [
        (each["type"], " ".join(str(arg.get("value", arg)) for arg in each["args"]))
        for each in tools.events("Runtime.consoleAPICalled")
    ]
    console += [("error", str(each)) for each in tools.events("Runtime.exceptionThrown")]
    console += [
        (it["entry"]["level"], it["entry"]["text"]) for it in tools.events("Log.entryAdded")
    ]
    asked = [each["request"]["url"] for each in tools.events("Network.requestWillBeSent")]
    fetched = [each for each in asked if each != url and not each.startswith(("data:", "blob:"))]
    return Page(dom, console, fetched, result, base64.b64decode(picture))


class _DevTools:
    def __init__(self, process):
        self.session = None
        self._process, self._heard, self._unfinished, self._asked = process, [], b"", 0

    def ask(self, method, **params):
        self._asked += 1
        request = {"id": self._asked, "method": method, "params": params}
        request |= {"sessionId": self.session} if self.session else {}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        answer = self.wait(lambda said: said.get("id") == self._asked)
        assert "error" not in answer, answer
        return answer["result"]

    def evaluate(self, code):
        answer = self.ask(
            "Runtime.evaluate", expression=code, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def wait(self, wanted):
        """The first message that is `wanted`, whether it has come already or is yet to."""
        while (found := next(filter(wanted, self._heard), None)) is None:
            ready, _, _ = select.select([self._process.stdout], [], [], _PATIENCE_S)
            chunk = self._process.stdout.read(1 << 20) if ready else b""
            assert chunk, "Chromium has ended, or does not answer"
            *whole, self._unfinished = (self._unfinished + chunk).split(b"\0")
            self._heard += map(json.loads, whole)
        return found

    def events(self, method):
        return [said["params"] for said in self._heard if said.get("method") == method]
