"""Several probes on one instrument, such as an E and an H probe that are changed on one meter."""

from collections.abc import Callable
from weakref import WeakValueDictionary

_HOLDERS: "WeakValueDictionary[str, Claim]" = WeakValueDictionary()


class Claim:
    """One probe's use of the instrument at an address. Only one probe holds it at a time."""

    def __init__(self, address: str, close: Callable[[], None]) -> None:
        self._address, self._close = address, close
        self.displaced = False
        """Another probe has set the instrument up since, so this one must do so again."""
        self.taken_over = False
        """This probe took the instrument from another, when it last connected."""

    def take(self) -> None:
        """Closes the connection of whichever other probe holds the instrument."""
        holder = _HOLDERS.get(self._address)
        self.taken_over = holder not in (None, self)
        if holder and self.taken_over:
            holder._close()
            holder.displaced = True
        _HOLDERS[self._address], self.displaced = self, False

    def release(self) -> None:
        """Gives the instrument up."""
        if _HOLDERS.get(self._address) is self:
            del _HOLDERS[self._address]
        self.displaced = False
