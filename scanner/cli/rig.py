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
    from scanner.config.rig import Rig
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
        centre = ", ".join(f"{mm:.2f}" for mm in stage.centre_mm(_centre(loaded, None)))
    say(f"Homed. The measurement centre is at [{centre}] in the lab frame.")


@app.command()
def jog(
    context: typer.Context,
    file: RigArgument = None,
    rig: RigOption = _RIG,
    probe: Probe = None,
    yes: Yes = False,
) -> None:
    """Move the stage from the keyboard, inside its travel."""
    from scanner.bringup.pendant import pendant
    from scanner.cli.console import say
    from scanner.cli.jogging import Jogger
    from scanner.config.loading import load_rig

    loaded, _ = load_rig(file or rig)
    centre_mm = _centre(loaded, probe)
    with _attended(yes) as operator, pendant(loaded, operator, _wall(context)) as stage:
        stage.begin()
        jogger = Jogger(stage, operator, centre_mm)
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
    from scanner.bringup.locating import landmarks_mm, register, registration_findings
    from scanner.cli.console import say, say_findings
    from scanner.config.loading import load_job
    from scanner.config.toml import set_keys

    loaded = load_job(job, None if found and not rig.exists() else rig)
    nominal = landmarks_mm(loaded.job.eut, loaded.eut)
    if found:
        points = _sighted(found, nominal)
    else:
        points = _touched(context, loaded.rig, nominal, probe, gap_mm, yes)
    located, misses = register(nominal, points, most_mm)
    say(f"Each point's miss: {', '.join(f'{mm:.3f}' for mm in misses)} mm")
    say(f"The EUT stands at {list(located.position_mm)}, turned by {list(located.rotation_deg)}°.")
    say_findings(registration_findings(located, nominal, loaded.eut))
    set_keys(job, ["eut", "located"], located.model_dump(mode="json"))
    say(f"Written to {job}. The residual, {located.residual_mm:g} mm, is added to the clearance.")


@app.command()
def calibrate(
    context: typer.Context, job: Job, rig: RigOption = _RIG, probe: Probe = None, yes: Yes = False
) -> None:
    """Find a single-axis mount's eccentricity over the job's small source. Writes the rig."""
    import tempfile

    from scanner.bringup.calibration import calibration_job, fit_mount
    from scanner.cli.console import say
    from scanner.config.loading import load_job
    from scanner.config.toml import set_keys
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


def _centre(rig: "Rig", name: str | None, beyond_tip_mm: float | None = None) -> "Floats":
    """A probe's measurement centre in the head frame, or a point beyond its tip."""
    import numpy as np

    from geometry.records import InputError

    builds = {(probe.spec.offset_mm, probe.spec.tip_radius_mm) for probe in rig.probes.values()}
    unclear = name is None and beyond_tip_mm is not None and len(builds) > 1
    if unclear or (name is not None and name not in rig.probes):
        raise InputError(f"Say which probe is mounted, with --probe: {', '.join(rig.probes)}.")
    spec = rig.probes[name or next(iter(rig.probes))].spec
    ahead_mm = 0.0 if beyond_tip_mm is None else spec.tip_radius_mm + beyond_tip_mm
    x, y, z = spec.offset_mm
    return np.array([x, y, z - ahead_mm])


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
    rig: "Rig",
    nominal_mm: "Floats",
    probe: str | None,
    gap_mm: float,
    yes: bool,
) -> "Floats":
    import numpy as np

    from scanner.bringup.pendant import pendant
    from scanner.cli.console import say
    from scanner.cli.jogging import Jogger
    from scanner.control.operator import Stopped

    tip_mm, points = _centre(rig, probe, gap_mm), []
    with _attended(yes) as operator, pendant(rig, operator, _wall(context)) as stage:
        stage.begin()
        jogger = Jogger(stage, operator, _centre(rig, probe))
        for number, point in enumerate(nominal_mm, 1):
            where = ", ".join(f"{mm:g}" for mm in point)
            how = f"{gap_mm:g} mm short of" if gap_mm else "onto"
            say(f"Point {number}: bring the very tip {how} [{where}] of the EUT, then press Enter.")
            if not jogger.until_enter():
                raise Stopped("Ended before the last point. The job is left as it was.")
            points.append(stage.centre_mm(tip_mm))
        if not operator.confirm("The stage will now go back the way that it came."):
            raise Stopped("The probe is still at the EUT. Jog it away, and locate again.")
        stage.retrace()
    return np.array(points)
