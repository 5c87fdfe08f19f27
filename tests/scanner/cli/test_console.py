import io
from contextlib import redirect_stdout

import pytest

from probes.findings import error, incomplete, warning
from scanner.cli import console
from scanner.report.merging import merged


class Screen(io.StringIO):
    def isatty(self):
        return True


def messages(*findings):
    return [finding.message for finding in merged(findings)]


def unsearched(share, **where):
    return warning("5.3.6.3", f"{share}% of it is not searched (5.4.1).", "a-code", **where)


def test_nearly_equal_warnings_share_a_line_with_their_places_and_the_range_of_their_figures():
    assert messages(
        unsearched("9.7", assessment="pad", side="front", field="E"),
        unsearched("40", assessment="pad", side="left"),
        unsearched("0.6", assessment="pad", side="left", field="H"),
    ) == ["pad: front/left (3 cases): 0.6…40% of it is not searched (5.4.1)."]


@pytest.mark.parametrize(
    "pair",
    [
        (warning("", "It is 5 mm off."), incomplete("", "It is 5 mm off.")),
        (warning("", "It is 5 mm high."), warning("", "It is 5 mm low.")),
        (warning("", 'See "coil 1".'), warning("", 'See "coil 2".')),
        (warning("", "See clause 5.3.1."), warning("", "See clause 5.3.4.")),
        (error("", "Line 3 is empty."), error("", "Line 9 is empty.")),
    ],
    ids=["severity", "words", "names", "clauses", "errors"],
)
def test_what_says_something_else_keeps_its_line(pair):
    assert messages(*pair) == [finding.message for finding in pair]


@pytest.mark.parametrize("stream", [Screen, io.StringIO])
def test_lines_wrap_between_words_at_a_terminal_only(stream, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("NO_COLOR", "1")
    path = "/a/folder/with-a-name/that/is/longer/than/the/line"
    text = f"The range-survey probe cannot get to its points. See {path} for them."
    with redirect_stdout(stream()) as shown:
        console.say(text)
        console.say_command("Go on with", f"nsscan resume {path}")
    *lines, command = shown.getvalue().splitlines()
    assert " ".join(lines).split() == text.split()
    assert command.endswith(f"nsscan resume {path}")
    if stream is Screen:
        assert [line.strip() for line in lines if len(line) > 30] == [path]
    else:
        assert lines == [text]
