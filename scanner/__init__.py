"""Runs a job and reports on it: files, controller, journal, exposure, reports, command line."""

import sys
from importlib.util import find_spec
from pathlib import Path


def _refuse_hidden_packages() -> None:
    """Our packages have common names, and Python prefers a file beside the user's script."""
    for name in ("geometry", "motion", "probes", "plans"):
        spec, ours = find_spec(name), Path(__file__).parents[1] / name / "__init__.py"
        if spec and spec.origin and Path(spec.origin).resolve() != ours.resolve():
            message = f'{spec.origin} hides the package "{name}" of nsscan. Rename it or move it.'
            if Path(sys.argv[0]).stem in ("nsscan", "-m"):
                print(f"error: {message}", file=sys.stderr)
                sys.exit(2)
            raise ImportError(message)


_refuse_hidden_packages()
