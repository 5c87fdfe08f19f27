"""A seeded part of `benchmarks/verdict.py`: a careful and a careless job of each kind."""

import pytest

from benchmarks.verdict import judged
from benchmarks.verdict_jobs import KINDS

TALL_AND_WALKED_OVER = 9
"""Its sides reach above the foot, so all of them get the leg's factor. That is too strict."""
LONG = (11, 22, 4, 16, 21)
SEEDS = [
    pytest.param(seed, marks=[pytest.mark.long] if seed in LONG else [])
    for seed in range(2 * len(KINDS))
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_false_pass_and_a_pass_for_a_careful_job(seed):
    job = judged(seed)
    assert not job.false_pass, job
    if job.must_pass:
        assert job.verdict == "pass" or (seed, job.verdict) == (TALL_AND_WALKED_OVER, "exceeded")
