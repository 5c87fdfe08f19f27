"""The colours that the three formats share. Each tone is also said in words."""

from scanner.report.brief.content import Tone

COLOURS = {
    "ink": "1A1A1A",
    "accent": "17405F",
    "muted": "5C6670",
    "rule": "C9D1D8",
    "band": "EAEFF3",
}

TONES: dict[Tone, tuple[str, str]] = {
    "pass": ("0B6B4A", "E6F4EE"),
    "incomplete": ("8A5700", "FDF4E0"),
    "exceeded": ("B03500", "FCECE4"),
    "note": (COLOURS["muted"], COLOURS["band"]),
}
"""The text's colour, and its ground's."""
