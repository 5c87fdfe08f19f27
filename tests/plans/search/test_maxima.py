"""Final readings, when readings taken for a fit come after them."""

import numpy as np
import pytest

from benchmarks.search_scenes import Ground
from geometry.shapes import box
from plans.model.feedback import Feedback
from plans.model.target import Observation
from plans.search.maxima import MaximaSearch
from plans.search.protocol import SearchSettings, everywhere

GROUND = Ground(box((60, 40, 10)), ("top",))


def answered(steps, level):
    try:
        targets = next(steps)
        while True:
            targets = steps.send([Observation(True, level(one.position_mm)) for one in targets])
    except StopIteration as end:
        return end.value


@pytest.mark.parametrize(("later", "expected"), [(10.1, 10.0), (14.0, 14.0)])
def test_a_later_reading_over_the_final_one_brings_a_new_final_reading(later, expected):
    search = MaximaSearch(GROUND.domain, GROUND.context, SearchSettings(), Feedback())
    outcome = answered(search.find(everywhere), lambda at: 10.0)
    assert answered(search.finish(outcome), lambda at: 10.0).values.tolist() == [10.0]

    reached = GROUND.domain.candidates[GROUND.domain.candidates.reached]
    search.add(reached[np.array([0])], [Observation(True, later)])
    assert answered(search.finish(outcome), lambda at: later).values.tolist() == [expected]


def test_a_reading_far_over_the_whole_survey_gets_a_final_reading():
    search = MaximaSearch(GROUND.domain, GROUND.context, SearchSettings(), Feedback())
    answered(search.find(everywhere), lambda at: 10.0)
    reached = GROUND.domain.candidates[GROUND.domain.candidates.reached]
    spot = reached[np.array([len(reached) // 2])]

    def level(at):
        return 10 + 190 * np.exp(-np.sum((at - spot.points_mm[0]) ** 2) / 6**2)

    search.add(spot, [Observation(True, 200.0)])
    outcome = answered(search.find(everywhere), level)
    assert answered(search.finish(outcome), level).values == pytest.approx([200], rel=0.02)
