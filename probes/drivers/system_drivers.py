"""What to do when a VISA address does not open. USB and GPIB need more than a cable."""

import errno
import sys

_MAKERS_VISA = "the maker's VISA library (or NI-VISA)"


def opening_remedy(resource: str, error: Exception, platform: str = sys.platform) -> str:
    """The remedy, without its full stop. The libraries tell their causes only in words."""
    bus, said = resource.upper(), str(error).lower()
    if bus.startswith("GPIB"):
        return f"GPIB needs the adapter's system driver and {_MAKERS_VISA}. Install both"
    if not bus.startswith("USB"):
        return "Check resource and the cable"
    if "pyusb" in said or "backend" in said:
        return f"The USB library did not load. Install nsscan again, or install {_MAKERS_VISA}"
    if platform == "win32":
        return (
            f"Windows needs a system driver for it: install {_MAKERS_VISA}, or give it the WinUSB "
            "driver with Zadig. If it has one, check resource and the cable"
        )
    number = getattr(error, "errno", None)
    if number == errno.EBUSY or "busy" in said:
        return "Another program or system driver holds it. Close that, and plug it in again"
    if platform == "linux":
        denied = number == errno.EACCES or "denied" in said or "langid" in said
        rule = "udev rule that lets your account use this USB device"
        if denied:
            return f"Add a {rule}, and plug it in again"
        return f"Check resource and the cable, and that there is a {rule}"
    return "Check resource and the cable, and that this computer has allowed the accessory"
