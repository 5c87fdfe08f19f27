"""The errors are those that pyvisa-py and PyUSB raise. No USB or GPIB device is opened."""

import errno
import tomllib
from importlib.metadata import requires
from pathlib import Path
from unittest.mock import patch

import pytest

from probes.drivers.system_drivers import opening_remedy
from probes.probe import ProbeFault
from tests.probes.drivers.test_scpi import link_to

USB = "USB0::0x1AB1::0x0960::DSA8A0::INSTR"
NOT_FOUND = ValueError("No device found.")


def test_a_plain_install_brings_pyusb_and_libusb():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))
    (wanted,) = (each for each in project["project"]["dependencies"] if "pyvisa-py" in each)
    extra = wanted.partition("[")[2].partition("]")[0]
    brought = {each.split(";")[0] for each in requires("pyvisa-py") if f'"{extra}"' in each}
    assert {"pyusb", "libusb-package"} <= brought


@pytest.mark.parametrize(
    ("resource", "error", "platform", "words"),
    [
        ("GPIB0::18::INSTR", ValueError("Please install linux-gpib"), "linux", "VISA library"),
        (USB, ValueError("PyUSB does not seem to be properly installed."), "darwin", "not load"),
        (USB, NOT_FOUND, "win32", "WinUSB"),
        (USB, NotImplementedError("Operation not supported"), "win32", "WinUSB"),
        (USB, OSError(errno.EACCES, "Access denied"), "linux", "Add a udev rule"),
        (USB, OSError(errno.EBUSY, "Resource busy"), "linux", "holds it"),
        (USB, NOT_FOUND, "linux", "the cable, and that there is a udev rule"),
        (USB, NOT_FOUND, "darwin", "allowed the accessory"),
    ],
)
def test_the_remedy_names_the_system_driver_that_is_missing(resource, error, platform, words):
    assert words in opening_remedy(resource, error, platform)


def test_the_fault_has_the_cause_and_the_remedy_and_does_not_blame_the_cable():
    with patch("pyvisa.ResourceManager") as manager:
        manager().open_resource.side_effect = ValueError("Please install linux-gpib\n(Linux)")
        with pytest.raises(ProbeFault) as fault:
            link_to("GPIB0::18::INSTR").open(("MAKER",))
    assert "(Please install linux-gpib (Linux)). GPIB needs" in str(fault.value)
    assert "cable" not in str(fault.value)
