"""A quick part of the fault campaign. `python -m benchmarks.faults` runs all of it."""

import pytest

from tests.scanner.control import campaign

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return campaign.unbroken(tmp_path_factory.mktemp("unbroken"))


@pytest.mark.parametrize("seed", range(5))
def test_a_scan_broken_again_and_again_ends_as_an_unbroken_one(seed, tmp_path, reference):
    assert len(campaign.trial(seed, tmp_path, reference)) >= 2


@pytest.mark.long
def test_so_does_one_whose_process_is_killed_twice(tmp_path, reference):
    assert campaign.killed_trial(0, tmp_path, reference) == ["SIGKILL"] * 2
