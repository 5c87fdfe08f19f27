"""What the console costs a scan of 20,000 readings, and whether its view keeps up.

Run as `python -m benchmarks.console`; it needs Chromium. The cost is the processor time of the
process that scans, from its first reading to its last, with and without the console's operator. The
lag is how many readings the 3-D view is behind the journal, in a run through the whole console.
"""

import sqlite3
import tempfile
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.controller import job_of
from scanner import api
from scanner.console.activities import Outcome
from scanner.console.station import Station
from tests.scanner.console.served import chromium, press, readings_drawn, served, until

COUNT = 20_000


class Timer:
    """Stands before an operator, and ends the scan when its readings are in."""

    def __init__(self, operator):
        self._operator, self.times_s = operator, []

    def __getattr__(self, name):
        return getattr(self._operator, name)

    def progress(self, progress):
        self._operator.progress(progress)
        if progress.new_readings:
            self.times_s.append(time.process_time())
        if progress.readings >= COUNT:
            raise api.Stopped("That is enough.")


def timed(folder, with_console, operator):
    timer = Timer(operator if with_console else api.Operator())
    try:
        api.run(api.load(folder / "job.toml"), folder / f"run-{with_console}", operator=timer)
    except api.Stopped:
        return Outcome(stopped=str(1000 * np.ptp(timer.times_s) / len(timer.times_s)))
    raise RuntimeError("the scan had too few readings")


def cost_ms(folder, with_console):
    station = Station(folder, bool)
    station.start("scan", partial(timed, folder, with_console), "tab")
    while station.is_active:
        time.sleep(0.2)
    assert len(station.readings) == (COUNT if with_console else 0)
    return float(station.outcome.stopped)


def journaled(path):
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as journal:
        return journal.execute("SELECT count(*) FROM readings").fetchone()[0]


def lags(folder):
    """Rows of the time, and the readings in the journal and in the view; and a reload's time."""
    samples = []
    with served(folder, "job.toml") as console, chromium(frame_ms=1000) as open_tab:
        page = open_tab(console.address.replace("/?", "/scan?"))
        press(page, "Start the scan")
        until(lambda: readings_drawn(page), page)
        while not samples or samples[-1][2] < COUNT:
            page.wait_for_timeout(500)
            samples.append(
                (time.monotonic(), journaled(folder / "run/run.sqlite"), readings_drawn(page))
            )
        start_s = time.monotonic()
        page.reload()
        until(lambda: readings_drawn(page) >= COUNT, page)
        return np.array(samples), time.monotonic() - start_s


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        (folder / "job.toml").write_text(job_of(COUNT))
        without, with_it = (cost_ms(folder, each) for each in (False, True))
        print(f"Each reading: {without:.2f} ms alone, {with_it:.2f} ms with the console.")
        print(f"That is {with_it / without:.2f} times as much.")
        samples, reload_s = lags(folder)
    times_s, in_journal, in_view = samples.T
    rate = np.ptp(in_journal) / np.ptp(times_s)
    behind_s = np.maximum(in_journal - in_view, 0) / rate
    print(f"At {rate:.0f} readings a second, the view is {np.median(behind_s):.1f} s behind.")
    print(f"At worst it is {behind_s.max():.1f} s behind.")
    print(f"A reloaded page shows all of them after {reload_s:.1f} s.")


if __name__ == "__main__":
    main()
