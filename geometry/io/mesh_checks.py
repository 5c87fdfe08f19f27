"""The limits on a mesh file, and the refusals that all its readers share."""

from geometry.records import InputError

MAX_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_FACES = 5_000_000
MAX_VERTICES = 15_000_000
MAX_INSTANCES = 1_000_000
MAX_CORNERS = 10_000
"""Of one polygon."""
MAX_LINE_BYTES = 1_000_000
EXPORT_AGAIN = "Export it again from the CAD program"

_EXPORT_LESS = "Export the outer housing alone, or with a coarser tolerance (0.05 mm is plenty)"


class TooLarge(InputError):
    """A mesh file is past one of the limits."""


def check_size(size: int, name: str) -> None:
    """Raises `TooLarge` if a file of this many bytes is past the limit."""
    if size > MAX_BYTES:
        raise TooLarge(f"{name} is over the limit of {MAX_BYTES / 1e6:g} MB. {_EXPORT_LESS}.")


def check_unpacked_size(size: int, name: str) -> None:
    """Raises `TooLarge` if an archive unpacks to more than the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise TooLarge(f"{name} unpacks to over {MAX_UNPACKED_BYTES / 1e9:g} GB. {_EXPORT_LESS}.")


def check_counts(
    name: str, *, faces: int = 0, vertices: int = 0, instances: int = 0, corners: int = 0
) -> None:
    """Raises `TooLarge` if a count is past its limit. It may be the count so far."""
    for count, limit, what in (
        (faces, MAX_FACES, "faces"),
        (vertices, MAX_VERTICES, "vertices"),
        (instances, MAX_INSTANCES, "instances of parts"),
        (corners, MAX_CORNERS, "corners in one face"),
    ):
        if count > limit:
            raise TooLarge(
                f"{name} has at least {min(count, 10**15):,} {what}, and the limit is {limit:,}. "
                f"{_EXPORT_LESS}."
            )


def check_line(length: int, name: str) -> None:
    """Raises `TooLarge` if a line of this many bytes is past the limit."""
    if length > MAX_LINE_BYTES:
        raise TooLarge(
            f"{name} has a line of over {MAX_LINE_BYTES:,} characters, which is the limit. "
            f"{EXPORT_AGAIN}, in a binary format if need be."
        )


def truncated(name: str) -> InputError:
    """The refusal of a file that ends too soon."""
    return InputError(
        f"{name} is truncated, or is not what its name says. Copy or export it again."
    )


def damaged(name: str, fault: str) -> InputError:
    """The refusal of a file that breaks its format's rules."""
    return InputError(f"{name} is damaged: {fault}. {EXPORT_AGAIN}.")


def unsupported(name: str, what: str) -> InputError:
    """The refusal of a valid file of which a part would be lost."""
    return InputError(
        f"{name} {what}, which nsscan cannot load. Export it again as a plain mesh, such as STL."
    )


def quoted(text: object) -> str:
    """A short, printable quotation from a file."""
    whole = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
    shown = "".join(letter if letter.isprintable() else "?" for letter in whole[:80])
    return f'"{shown}{"..." * (len(whole) > 80)}"'
