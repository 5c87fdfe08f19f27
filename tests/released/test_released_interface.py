"""Programs written against a release keep working. Add a folder per release; never edit one."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = sorted(Path(__file__).parent.glob("*/script.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.parent.name)
def test_a_program_written_against_the_release_still_works(script, tmp_path):
    # Python puts the script's folder on its path, and so finds the plug-ins' entry points.
    ran = subprocess.run(
        [sys.executable, "-B", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (ran.returncode, ran.stdout) == (0, "The released interface works.\n"), ran.stderr
