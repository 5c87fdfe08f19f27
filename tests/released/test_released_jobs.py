"""The example jobs of each release, unchanged: none is refused, and the chargers still pass."""

from pathlib import Path

import pytest

from scanner import api

pytestmark = pytest.mark.slow

EXAMPLES = sorted(Path(__file__).parent.glob("*/examples/*"))
CHARGERS = [folder for folder in EXAMPLES if folder.name in ("demo", "wpt")]


def name_of(folder):
    return f"{folder.parents[1].name}, {folder.name}"


@pytest.mark.parametrize("folder", EXAMPLES, ids=name_of)
def test_a_released_job_is_not_refused(folder):
    findings = api.check(api.load(folder / "job.toml", folder / "rig.toml"))
    assert [finding.message for finding in findings if finding.severity == "error"] == []


@pytest.mark.parametrize("folder", CHARGERS, ids=name_of)
def test_a_released_charger_job_still_passes(folder, tmp_path):
    run = api.run(api.load(folder / "job.toml", folder / "rig.toml"), tmp_path, pictures=False)
    assert run.exposure.verdict == "pass"
