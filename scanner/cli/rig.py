"""`nsscan rig`: bringing a rig up. What is slow to import is imported when a command runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scanner.cli.scanning import Job, Yes

if TYPE_CHECKING:
    from geometry.records import Floats
    from motion.clock import Clock
    from scanner.config.loading import LoadedJob
    from scanner.control.operator import Operator

app = typer.Typer(help="Set up a rig: check, home, jog, locate, calibrate.", no_args_is_help=True)

RigArgument = Annotated[Path | None, typer.Argument(metavar="[RIG]", help="The same as --rig.")]
RigOption = Annotated[Path, typer.Option("--rig", metavar="RIG", help="The rig file.")]
Probe = Annotated[str | None, typer.Option(metavar="NAME", help="The probe that is mounted.")]
_RIG = Path("rig.toml")


@app.command()
def check(context: typer.Context, file: RigArgument = None, rig: RigOption = _RIG) -> None:
    """Say what answers, and take one reading from each probe. Nothing moves."""
    from scanner.bringup.connection_check import check_connections
    from scanner.cli.console import EXIT_REFUSED, say_findings
    from scanner.config.loading import load_rig

    with _attended(yes=False) as operator:
        findings = check_connections(*load_rig(file or rig), operator, _wall(context))
    say_findings(findings)
    raise typer.Exit(EXIT_REFUSED if any(f.severity == "error" for f in findings) else 0)


@app.command()
def home(
    context: typer.Context, file: RigArgument = None, rig: RigOption = _RIG, yes: Yes = False
) -> None:
    """Find the stage's zero. It says first which way it will go."""
    from scanner.bringup.pendant import pendant
    from scanner.cli.console import say
    from scanner.config.loading import load_rig

    loaded, _ = load_rig(file or rig)
    with _attended(yes) as operator, pendant(loaded, operator, _wall(context)) as stage:
        stage.home()
        centre = ", ".join(f"{mm:.2f}" for mm in stage.centre_mm())
    say(f"Homed. The measurement centre is at [{centre}] in the lab frame.")


@app.command()
def jog(
    context: typer.Context,
    file: RigArgument = None,
    rig: RigOption = _RIG,
    probe: Probe = None,
    yes: Yes = False,
    job: Annotated[
        Path | None,
        typer.Option(
            "--job", metavar="JOB", help="Keeps clear of its EUT. Default: job.toml beside the rig."
        ),
    ] = None,
) -> None:
    """Move the stage from the keyboard, inside its travel and clear of a located EUT."""
    from scanner.bringup.pendant import pendant
    from scanner.cli.console import say
    from scanner.cli.jogging import Jogger
    from scanner.config.loading import load_rig

    of_job = _job_to_keep_clear_of(job, file or rig)
    loaded = of_job.rig if of_job else load_rig(file or rig)[0]
    with (
        _attended(yes) as operator,
        pendant(loaded, operator, _wall(context), of_job, probe) as stage,
    ):
        stage.begin()
        jogger = Jogger(stage, operator)
        while jogger.until_enter():
            pass
    if loaded.stage.spec.homing == "here":
        say('With homing = "here", the next run takes this place as the zero, at origin_mm.')


@app.command()
def locate(
    context: typer.Context,
    job: Job,
    rig: RigOption = _RIG,
    found: Annotated[
        list[str] | None,
        typer.Option(metavar="X,Y,Z", help="A point sighted in the lab frame; one for each."),
    ] = None,
    gap_mm: Annotated[
        float,
        typer.Option(min=0, max=1000, help="From the probe's tip to the point, as by a gauge."),
    ] = 0.0,
    most_mm: Annotated[float, typer.Option(min=0, max=50, help="The largest miss allowed.")] = 1.0,
    probe: Probe = None,
    yes: Yes = False,
) -> None:
    """Find where the EUT really stands, from three or more points, and write it into the job."""
    from scanner.bringup import locating
    from scanner.cli.console import say_findings
    from scanner.config.loading import load_job

    loaded = load_job(job, None if found and not rig.exists() else rig)
    nominal = locating.landmarks_mm(loaded.job.eut, loaded.eut)
    if found:
        points = _sighted(found, nominal)
    else:
        points = _touched(context, loaded, nominal, probe, gap_mm, yes)
    say_findings(locating.locate(loaded, points, most_mm))


@app.command()
def calibrate(
    context: typer.Context, job: Job, rig: RigOption = _RIG, probe: Probe = None, yes: Yes = False
) -> None:
    """Find a single-axis mount's eccentricity over the job's small source. Writes the rig."""
    import tempfile

    from scanner.bringup.calibration import calibration_job, fit_mount
    from scanner.cli.console import say
    from scanner.config.editing import set_keys
    from scanner.config.loading import load_job
    from scanner.runs import start_run

    loaded = calibration_job(load_job(job, rig), probe)
    with _attended(yes) as operator, tempfile.TemporaryDirectory() as folder:
        results = start_run(loaded, Path(folder), operator, pictures=False, wall=context.obj.wall)
    mount, name = fit_mount(results), next(iter(loaded.rig.probes))
    say(f"The centre is at {list(mount.offset_mm)} mm in the head frame.")
    say(f"It may be {mount.eccentricity_mm:g} mm from there. The fit misses by {mount.misfit:.2%}.")
    if not mount.along_shaft:
        say("The head did not tilt, so the offset along the shaft is left as it was.")
    keys = {"offset_mm": list(mount.offset_mm), "eccentricity_mm": mount.eccentricity_mm}
    set_keys(rig, ["probes", name], keys)
    say(f"Written to [probes.{name}] in {rig}.")


@contextmanager
def _attended(yes: bool) -> Iterator["Operator"]:
    from motion.stage import StageFault
    from scanner.cli.console import EXIT_STOPPED, say
    from scanner.cli.terminal import Terminal
    from scanner.control.operator import Stopped

    try:
        with Terminal(yes=yes) as operator:
            yield operator
    except (Stopped, StageFault) as stop:
        say(str(stop), "bold yellow", errors=True)
        raise typer.Exit(EXIT_STOPPED) from None


def _wall(context: typer.Context) -> "Clock":
    from motion.clock import WallClock

    return context.obj.wall or WallClock()


def _job_to_keep_clear_of(job: Path | None, rig: Path) -> "LoadedJob | None":
    """A job that was not named may be unfinished, and must not keep the stage from moving."""
    from geometry.records import InputError
    from scanner.cli.console import say
    from scanner.config.loading import load_job

    beside = rig.with_name("job.toml")
    try:
        return load_job(job or beside, rig) if job or beside.is_file() else None
    except InputError:
        if job:
            raise
        say(f"{beside} is not used, since nsscan check refuses it with this rig.", "yellow")
        return None


def _sighted(found: list[str], nominal_mm: "Floats") -> "Floats":
    import numpy as np

    from geometry.records import InputError

    try:
        points = np.array([text.strip("[] ").split(",") for text in found], dtype=float)
    except ValueError:
        points = np.empty(0)
    if points.shape != nominal_mm.shape or not (np.abs(points) < 1e5).all():
        raise InputError(
            f"Give --found {len(nominal_mm)} times, as in --found=-50,-30.5,812: once for each of "
            f"these points of the EUT, in turn: {np.round(nominal_mm, 2).tolist()}."
        )
    return points


def _touched(
    context: typer.Context,
    loaded: "LoadedJob",
    nominal_mm: "Floats",
    probe: str | None,
    gap_mm: float,
    yes: bool,
) -> "Floats":
    import numpy as np

    from geometry.records import vector
    from scanner.bringup.pendant import in_head_mm, pendant
    from scanner.cli.console import say
    from scanner.cli.jogging import Jogger
    from scanner.control.operator import Stopped

    in_head_mm(loaded.rig, probe, gap_mm)  # Which tip it is must be clear before anything moves.
    points = []
    with (
        _attended(yes) as operator,
        pendant(loaded.rig, operator, _wall(context), loaded, probe) as stage,
    ):
        stage.begin()
        jogger = Jogger(stage, operator)
        for number, point in enumerate(nominal_mm, 1):
            where = ", ".join(f"{mm:g}" for mm in point)
            how = f"{gap_mm:g} mm short of" if gap_mm else "onto"
            say(f"Point {number}: bring the very tip {how} [{where}] of the EUT, then press Enter.")
            if not jogger.until_enter(vector(point)):
                raise Stopped("Ended before the last point. The job is left as it was.")
            points.append(stage.tip_mm(gap_mm))
        stage.retrace()
    return np.array(points)
