"""Grbl's reading of a line of G-code, as far as its error numbers."""

import re

_GROUPS = {
    **dict.fromkeys((0, 1), "motion"),
    **dict.fromkeys((4, 10, 53, 92), "once"),
    **dict.fromkeys((20, 21), "unit"),
    **dict.fromkeys((90, 91), "distance"),
    **dict.fromkeys((93, 94), "feed"),
    54: "frame",
    **dict.fromkeys((50, 51), "scaling"),
}
_TAKE_AXES = {0, 1, 10, 92}


class Rejected(Exception):
    """Its argument is the number after `error:`."""


def parse(line, letters, is_hal):
    """The G codes by modal group, and the other words by letter."""
    codes, values = {}, {}
    while line:
        if not line[0].isalpha():
            raise Rejected(1)
        if not (word := re.match(r"(.)([-+]?(?:\d+\.?\d*|\.\d+))", line)):
            raise Rejected(2)
        letter, value, line = word[1], float(word[2]), line[word.end() :]
        if letter == "M":
            raise Rejected(23 if value > 255 and not is_hal else 20)
        if letter == "G":
            if value not in _GROUPS or (_GROUPS[value] == "scaling" and not is_hal):
                raise Rejected(20)
            if value in _TAKE_AXES and _TAKE_AXES & set(codes.values()):
                raise Rejected(24)
            if _GROUPS[value] in codes:
                raise Rejected(21)
            codes[_GROUPS[value]] = int(value)
        elif letter not in letters + "FLP":
            raise Rejected(36 if is_hal else 20)
        elif letter in values:
            raise Rejected(25)
        elif letter in "FP" and value < 0:
            raise Rejected(4)
        else:
            values[letter] = value
    return codes, values
