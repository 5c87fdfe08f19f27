"""The loop that the fuzzing benchmarks share: mutate a valid input, read it, and see what happens.

A reader may succeed or raise an allowed error. Any other exception is a failure, and so is a
warning, an overlong message or an input that takes longer than its time limit.

The time limit counts CPU time, by a signal. So this needs Unix and the main thread, and a call
into compiled code is reported only once it returns.
"""

import random
import re
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

Mutation = Callable[[bytes, random.Random], bytes]

LONGEST_MESSAGE = 1000
_NUMBER = re.compile(rb"-?\d+\.?\d*(?:[eE][-+]?\d+)?")
_WORD = re.compile(rb"[A-Za-z_]+")
_ODD_NUMBERS = (
    *b"0 -0 -1 1 2 0.5 255 65536 2147483648 -2147483649 18446744073709551616".split(),
    *b"1e308 -1e308 1e999 1e-320 nan inf -inf 1_0 0x10 1,5 1e . - +".split(),
    b"9" * 5000,
    "٣".encode(),
    "²".encode(),
    b"",
)
_ODD_BYTES = (
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%&',/:;<=>[\\]{}\x7f\x80\xff"),
    b"\r\n",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\0\0\0\0",
    *(text.encode() for text in "µ\u00a0\u2028"),
)


class _Hang(BaseException):
    """Not an Exception, so that no reader can catch it."""


@dataclass
class Outcome:
    """What a campaign did. ``failures`` holds the shortest input for each kind of failure."""

    name: str
    read: int = 0
    refused: int = 0
    seconds: float = 0.0
    slowest_s: float = 0.0
    failures: dict[str, bytes] = field(default_factory=dict)

    def report(self, keep_in: Path | None = None) -> None:
        """Print the counts and the failures, and write the failing inputs into ``keep_in``."""
        print(
            f"{self.name}: {self.read} read and {self.refused} refused in {self.seconds:.0f} s, "
            f"the slowest in {self.slowest_s:.2f} s; {len(self.failures)} kinds of failure"
        )
        for number, (kind, data) in enumerate(self.failures.items(), 1):
            print(f"  {number}. {kind}")
            if keep_in is not None:
                keep_in.mkdir(parents=True, exist_ok=True)
                (keep_in / f"{self.name}-{number}").write_bytes(data)


def mutate(data: bytes, rng: random.Random) -> bytes:
    """Make one random change to some bytes, a number, a word or a line."""
    start = rng.randint(0, len(data))
    end = min(len(data), start + rng.choice((1, 1, 2, 4, 16, 200)))
    match rng.randrange(12):
        case 0:
            return data[:start] + rng.randbytes(end - start) + data[end:]
        case 1:
            return data[:start] + data[end:]
        case 2:
            return data[: rng.choice((start, start, max(0, len(data) - rng.randint(1, 9))))]
        case 3:
            return data[:start] + rng.choice(_ODD_BYTES) + data[rng.choice((start, end)) :]
        case 4:
            return data[:start] + data[start:end] * rng.choice((2, 3, 50, 2000)) + data[end:]
        case 5 | 6:
            return _replace(_NUMBER, data, rng, [rng.choice(_ODD_NUMBERS)])
        case 7:
            return _replace(_NUMBER, data, rng, _NUMBER.findall(data))
        case 8:
            return _replace(_WORD, data, rng, _WORD.findall(data))
        case _:
            lines = data.splitlines(keepends=True) or [b""]
            line = lines.pop(rng.randrange(len(lines)))
            for _ in range(rng.randrange(3)):
                lines.insert(rng.randint(0, len(lines)), line)
            return b"".join(lines)


def _replace(pattern: re.Pattern, data: bytes, rng: random.Random, choices: list[bytes]) -> bytes:
    found = list(pattern.finditer(data))
    if not found:
        return data
    match = rng.choice(found)
    return data[: match.start()] + rng.choice(choices) + data[match.end() :]


def fuzz(
    name: str,
    read: Callable[[bytes], object],
    samples: Sequence[bytes],
    allowed: type[Exception] | tuple[type[Exception], ...],
    seconds: float,
    *,
    seed: int = 0,
    limit_s: float = 2.0,
    mutation: Mutation = mutate,
) -> Outcome:
    """Give ``read`` mutations of ``samples`` for ``seconds``. A seed fixes the series of inputs."""
    rng = random.Random(seed)
    outcome = Outcome(name)
    previous = signal.signal(signal.SIGPROF, _raise_hang)
    started = time.monotonic()
    try:
        while time.monotonic() - started < seconds:
            data = rng.choice(samples)
            for _ in range(rng.choice((1, 1, 1, 2, 2, 3, 6))):
                data = mutation(data, rng)
            before = time.process_time()
            kind = _attempt(read, data, allowed, limit_s, outcome)
            outcome.slowest_s = max(outcome.slowest_s, time.process_time() - before)
            if kind is not None:
                outcome.failures[kind] = min(outcome.failures.get(kind, data), data, key=len)
    finally:
        signal.signal(signal.SIGPROF, previous)
    outcome.seconds = time.monotonic() - started
    return outcome


def _attempt(
    read: Callable[[bytes], object],
    data: bytes,
    allowed: type[Exception] | tuple[type[Exception], ...],
    limit_s: float,
    outcome: Outcome,
) -> str | None:
    """Read one input. Return the kind of failure, if it fails."""
    try:
        signal.setitimer(signal.ITIMER_PROF, limit_s)
        try:
            with warnings.catch_warnings(action="error"):
                read(data)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    except allowed as error:
        outcome.refused += 1
        if len(str(error)) > LONGEST_MESSAGE:
            return f"an overlong message {_where(error)}"
    except _Hang:
        return f"no answer in {limit_s:g} s"
    except Exception as error:
        return f"{type(error).__name__} {_where(error)}"
    else:
        outcome.read += 1
    return None


def _raise_hang(*_: object) -> None:
    raise _Hang


def _where(error: BaseException) -> str:
    """The innermost line of this project that ``error`` passed through."""
    root = Path(__file__).resolve().parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if Path(frame.filename).resolve().is_relative_to(root)][-1]
    return f"at {Path(last.filename).name}:{last.lineno}"
