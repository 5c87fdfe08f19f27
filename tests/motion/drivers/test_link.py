from motion.clock import VirtualClock
from motion.drivers.link import SerialLink
from tests.motion.drivers.bench import Operator


def test_lines_end_at_either_byte_in_either_order():
    link = SerialLink("loop://", Operator(VirtualClock()).context)
    link.open()
    link.write(b"SET MDI ACK\n\rERROR OK\r\n\r\nMACH")
    assert link.waiting() == ["SET MDI ACK", "ERROR OK"]
    link.write(b"INE ON\r\n")
    assert link.waiting() == ["MACHINE ON"]
    link.close()
