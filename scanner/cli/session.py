"""What one call of the command line is given besides its arguments."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from motion.clock import Clock


@dataclass(frozen=True)
class Session:
    """What a test may replace in one call of the command line."""

    pictures: bool = True
    wall: "Clock | None" = None
    """The clock that real devices wait on, if not the computer's."""
