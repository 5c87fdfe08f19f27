"""What needs no LinuxCNC. The dialogue is tested against a real one, in test_linuxcnc_real.py."""

import socket

import pytest
from pydantic import ValidationError

from motion.clock import VirtualClock
from motion.drivers.linuxcnc import LinuxCncStage
from motion.stage import StageFault
from tests.motion.drivers.bench import Operator, rig


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"port": "COM3"},
        {"port": "localhost:99999"},
        {"port": "localhost:5007", "enable_password": "two words"},
        {"port": "localhost:5007", "connect_password": "EMC\r\nshutdown"},
    ],
)
def test_settings_that_cannot_work_are_refused(keys):
    with pytest.raises(ValidationError):
        LinuxCncStage.Settings(**keys)


@pytest.mark.parametrize(("listens", "message"), [(False, "Cannot open"), (True, "not answer")])
def test_a_shell_that_is_absent_or_mute_is_named(listens, message):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        address = f"127.0.0.1:{server.getsockname()[1]}"
        settings = LinuxCncStage.Settings(port=address)
        stage = LinuxCncStage(rig(), settings, Operator(VirtualClock()).context)
        with pytest.raises(StageFault, match=message) as fault:
            stage.connect()
        assert address in str(fault.value)
        assert stage.stop() is None
        stage.close()
