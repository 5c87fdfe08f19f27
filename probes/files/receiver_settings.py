"""The instrument's settings that a file states, wherever it states them, and whether they suit."""

import re
from collections.abc import Iterator, Sequence

from probes.files.account import Account
from probes.files.cells import words
from probes.files.limits import shown
from probes.files.notes import FileNote
from probes.files.table import Column
from probes.findings import incomplete, warning
from probes.signal.units import Unit

_MAX_HOLD = ("maxhold", "maxh", "max", "maximumhold", "maximum", "peakhold")
_PEAK_DETECTORS = (
    *("peak", "pos", "positive", "pospeak", "positivepeak", "ppeak", "pk", "pk+", "peak+"),
    *("maxpeak", "autopeak", "ape", "max", "maximum"),
)
_DETECTOR_KEY = (
    r"(?:\w+ ){0,2}(?:detector|det|detection|d[eé]tecteur)(?: type| mode| function| \w)?"
)
_MODE_KEY = r"(?:trace|trc) ?\w? ?(?:mode|type|function)|hold(?: mode)?"
_DETECTORS = r"rms|average|avg|sample|quasi peak|qp|(?:neg|negative|min) peak|normal|(?:max )?peak"
_DETECTOR_IN_TEXT = re.compile(
    rf"\b({_DETECTORS}) detect(?:or|ion)"
    rf"|\bdet(?:ector|ection)? (?:is |was |set to )?({_DETECTORS})\b"
)
_DETECTOR_IN_HEADING = re.compile(r"\b(average|avg|mean|quasi ?peak|qp|min(?! hold))\b")
_MODE_IN_TEXT = re.compile(r"\b((?:max|min) ?hold|(?:clear|clr) ?write|trace average)\b(?! off)")
_NO_MAX_HOLD = re.compile(r"\b((?:no|without) max ?hold|max ?hold (?:off|no|false))\b")
_OFFSET_KEY = r"(?:ref|reference|level|ref level|reference level|amplitude) offset"
_GAIN_KEY = r"ext(?:ernal)? (?:preamp )?gain"
_ALTERING_KEY = r"(?:\w+ )?transducer(?: factor)?|trace math|normali[sz]e|amplitude correction"
_OFF = ("off", "none", "no", "false", "0", "disabled", "")

_Stated = tuple[str, FileNote | None]


def check_analyser(
    account: Account, columns: Sequence[Column], unit: Unit | None
) -> dict[str, str]:
    """5.3.3 and 5.4.2.2. Returns the `detector` and the `trace_mode`, each empty if unstated."""
    settings = {}
    for key, stated, allowed, clause, wanted in (
        ("trace_mode", _modes(account, columns), _MAX_HOLD, "5.4.2.2", "max hold"),
        ("detector", detectors(account, columns), _PEAK_DETECTORS, "5.3.3", "the peak detector"),
    ):
        found = [(value, note) for value, note in stated if words(value)]
        wrong = [each for each in found if words(each[0]).replace(" ", "") not in allowed]
        account.notes.uses |= {note: f"the {key.replace('_', ' ')}" for _, note in found if note}
        settings[key] = shown(next((value for value, _ in (*wrong, *found)), ""))
        if wrong:
            what = f"with '{settings[key]}', not with {wanted}, so it may miss the highest level"
            _wrong(account, wrong[0][1], clause, what, f"with {wanted}")
    for note in account.notes.keyed(r"(?:rf |input )?coupling"):
        account.notes.uses[note] = "the coupling"
        if words(note.values[0]) == "ac":
            what = "with the input AC-coupled, which can weaken low frequencies"
            _wrong(account, note, "5.3.5.2", what, "with DC coupling")
    _check_corrections(account, unit)
    return settings


def check_oscilloscope(account: Account, columns: Sequence[Column]) -> None:
    """5.4.3.1: the samples are the instantaneous field, and no mean or envelope of it."""
    keys = r"(?:point|pt) (?:format|fmt)|(?:acq|acquire|acquisition)(?: mode| type)?"
    for value, note in _keyed(account, keys, columns):
        if re.search(r"\b(?:env|envelope|average|avg|peak)", words(value)):
            what = f"with '{shown(value)}', so it does not hold the samples themselves"
            _wrong(account, note, "5.4.3.1", what, "with plain sampling")


def detectors(account: Account, columns: Sequence[Column]) -> Iterator[_Stated]:
    """Each that the file names."""
    yield from _keyed(account, _DETECTOR_KEY, columns)
    for note in account.notes:
        if not (note.values and re.fullmatch(_DETECTOR_KEY, note.key)):
            for found in _DETECTOR_IN_TEXT.finditer(words(note.text)):
                yield found[1] or found[2], note
    for column in columns:
        said = words(column.written)
        yield from ((found[1] or found[2], None) for found in _DETECTOR_IN_TEXT.finditer(said))
        yield from ((found, None) for found in _DETECTOR_IN_HEADING.findall(said))


def _modes(account: Account, columns: Sequence[Column]) -> Iterator[_Stated]:
    yield from _keyed(account, _MODE_KEY, columns)
    texts = [
        (" ".join(note.cells), note)
        for note in account.notes
        if not (note.values and re.fullmatch(_MODE_KEY, note.key))
    ]
    for text, source in (*texts, *((column.written, None) for column in columns)):
        for pattern in (_NO_MAX_HOLD, _MODE_IN_TEXT):
            yield from ((found, source) for found in pattern.findall(words(text)))


def _keyed(account: Account, keys: str, columns: Sequence[Column]) -> Iterator[_Stated]:
    for note in account.notes.keyed(keys):
        values = note.values_for([column.index for column in columns])
        # A line may go on with other settings: `Detector: Peak, RBW: 3 kHz`.
        is_run_on = any(re.search("[:=]", value) for value in note.values)
        for value in values[:1] if is_run_on else values:
            yield re.split("[,;]", value)[0].strip(), note


def _check_corrections(account: Account, unit: Unit | None) -> None:
    """What the analyser has already done to its levels. That may be done twice, or wrongly."""
    for keys, sign in ((_OFFSET_KEY, 1), (_GAIN_KEY, -1)):
        for note in account.notes.keyed(keys):
            raised_db = sign * next((each.value for each in note.mentions if each.value), 0.0)
            if raised_db < 0:
                what = f"with '{shown(note.text)}', which lowers its levels"
                _wrong(account, note, "5.3.5", what, "without it, and give any gain as a table")
            elif raised_db:
                message = f"{account.name}: its levels include '{shown(note.text)}'."
                remedy = "Confirm that no table of cable loss holds the same."
                account.report(warning("5.3.5", message, "level-offset", remedy), note)
    for note in account.notes.keyed(_ALTERING_KEY):
        gives_field = unit and unit.quantity != "V" and re.search("transducer|correction", note.key)
        if words(note.values[0]) not in _OFF and not gives_field:
            what = f"with '{shown(note.text)}', which alters its levels"
            _wrong(account, note, "5.3.5", what, "with that off")


def _wrong(account: Account, note: FileNote | None, clause: str, what: str, remedy: str) -> None:
    message = f"{account.name} was taken {what}."
    finding = incomplete(clause, message, "wrong-receiver-setting", f"Measure again {remedy}.")
    account.report(finding, note)
