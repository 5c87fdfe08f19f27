import numpy as np
import pytest

from motion.drivers.simulated import SimulatedStage
from tests.scanner.laboratory import STAGE


@pytest.fixture
def centre_mm(monkeypatch):
    """Gives the true place of the probe on `STAGE`."""
    stages, connect = [], SimulatedStage.connect
    monkeypatch.setattr(SimulatedStage, "connect", lambda it: stages.append(it) or connect(it))
    return lambda: np.add(stages[-1].true_position(), STAGE["origin_mm"])
