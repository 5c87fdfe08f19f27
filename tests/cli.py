"""The command line, run in this process."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest.mock import patch

import pytest

from scanner.cli.app import main
from scanner.cli.session import Session


@dataclass(frozen=True)
class Ran:
    code: int
    out: str
    err: str


def nsscan(*arguments, input="", pictures=False, clock=None):
    """`input` is what the operator types, or a stream. Real drivers wait on `clock`, if given."""
    out, err = io.StringIO(), io.StringIO()
    typed = io.StringIO(input) if isinstance(input, str) else input
    with (
        redirect_stdout(out),
        redirect_stderr(err),
        patch.object(sys, "stdin", typed),
        pytest.raises(SystemExit) as end,
    ):
        main([str(each) for each in arguments], Session(pictures, clock))
    return Ran(end.value.code, out.getvalue(), err.getvalue())
