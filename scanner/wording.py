"""How the terminal and the console write a time and a path. It imports nothing that is slow."""

from pathlib import PurePath


def duration(seconds: float) -> str:
    """A time in seconds, minutes or hours, whichever reads best."""
    minutes = round(seconds / 60)
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{minutes} min" if minutes < 100 else f"{minutes // 60} h {minutes % 60:02} min"


def quoted(path: PurePath | str) -> str:
    """A path that can be pasted into a command."""
    plain = all(letter.isalnum() or letter in "/\\:._-" for letter in str(path))
    return str(path) if plain else f'"{path}"'
