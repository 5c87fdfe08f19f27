"""The commands that take a job from an example to its brief."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from scanner.cli.session import Session
from scanner.wording import duration, quoted

if TYPE_CHECKING:
    from scanner.config.loading import LoadedJob
    from scanner.control.operator import Operator
    from scanner.preflight.dry_run import PlanSummary
    from scanner.results.run_results import RunResults

Job = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
Rig = Annotated[
    Path | None, typer.Option("--rig", metavar="RIG", help="The rig file. Default: simulated.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Skip the confirmation before motion.")]


def demo(
    context: typer.Context,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder nsscan-demo.")
    ] = None,
) -> None:
    """Scan a bundled charger on the simulated rig."""
    from scanner.examples import example_folder

    if out is None:
        names = (Path(f"nsscan-demo-{n}" if n > 1 else "nsscan-demo") for n in range(1, 10**6))
        out = next(name for name in names if not name.exists())
    folder = example_folder("demo")
    run(context, folder / "job.toml", out, folder / "rig.toml")


def init(
    example: Annotated[
        str | None, typer.Argument(metavar="EXAMPLE", help="Leave it out for the list.")
    ] = None,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")] = Path(),
) -> None:
    """Write a commented, runnable job.toml and rig.toml."""
    from geometry.records import InputError
    from scanner.cli.console import say, say_command
    from scanner.examples import listing, write_example

    if example is None:
        raise InputError(f"Name an example, as in: nsscan init table-top{listing()}")
    say(f"Wrote {', '.join(map(str, write_example(example, folder)))}.")
    job, rig, out = (quoted(folder / name) for name in ("job.toml", "rig.toml", "plan"))
    say_command("Next", f"nsscan plan {job} --rig {rig} --out {out}")


def schema(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path(),
) -> None:
    """Write the JSON Schemas with which an editor completes job and rig files."""
    from scanner.cli.console import say
    from scanner.config.schema import write_schemas

    say(f"Wrote {' and '.join(map(str, write_schemas(folder)))}.")
    say("Begin a job with the line: #:schema ./job.schema.json")


def check(job: Job, rig: Rig = None) -> None:
    """List every problem of a job and its rig. Opens no device."""
    from scanner.cli.console import say, say_findings
    from scanner.preflight.checks import preflight

    findings = preflight(_load(job, rig))
    say_findings(findings)
    if any(finding.forbids_pass for finding in findings):
        say('The job can run, but cannot pass until what is marked "incomplete" is mended.')
    else:
        say("The job can run.")


def plan(context: typer.Context, job: Job, out: Out, rig: Rig = None) -> None:
    """Dry run: the path, the time and what cannot be reached. Opens no device."""
    from scanner.cli.console import say, say_findings
    from scanner.preflight.dry_run import dry_run
    from scanner.report.outputs import write_plan

    session: Session = context.obj
    planned = dry_run(_load(job, rig))
    write_plan(planned, out, pictures=session.pictures)
    _say_summary(planned.summary)
    say_findings(planned.summary.findings)
    say(f"The plan is in {out}. Open {out / 'plan.html'} to see the path.")


def run(context: typer.Context, job: Job, out: Out, rig: Rig = None, yes: Yes = False) -> None:
    """Scan, and give the verdict."""
    from scanner.cli.console import say_briefly
    from scanner.preflight.checks import preflight
    from scanner.runs import refuse_a_run_in, start_run

    session: Session = context.obj
    refuse_a_run_in(out)
    loaded = _load(job, rig)
    findings = preflight(loaded)
    if not loaded.rig.virtual:
        say_briefly(findings)
    _attend(
        out,
        yes,
        lambda operator: start_run(
            loaded, out, operator, pictures=session.pictures, wall=session.wall
        ),
    )


def resume(
    context: typer.Context,
    folder: Folder,
    yes: Yes = False,
    rig: Annotated[
        Path | None,
        typer.Option(
            "--rig", metavar="RIG", help="The same rig, if a device's address has changed."
        ),
    ] = None,
    retake: Annotated[
        bool, typer.Option("--retake", help="Measure again what left a finished run incomplete.")
    ] = False,
    reject: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Reject a reading that a finding names, and retake."),
    ] = None,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="Why it is rejected. The brief shows this.")
    ] = "",
) -> None:
    """Go on with a stopped run, or rebuild the outputs of a finished one."""
    from geometry.records import InputError
    from scanner.runs import resume_run

    if reason and not reject:
        raise InputError("--reason belongs to a rejection. Add --reject with the reading's number.")
    session: Session = context.obj
    _attend(
        folder,
        yes,
        lambda operator: resume_run(
            *(folder, operator, rig),
            retake=retake,
            rejections=dict.fromkeys(reject or (), reason),
            pictures=session.pictures,
            wall=session.wall,
        ),
    )


def _load(job: Path, rig: Path | None) -> "LoadedJob":
    """Says the size at once: with a wrong unit, the planning that follows can take a while."""
    from scanner.cli.console import say
    from scanner.config.enclosure import size_in_words
    from scanner.config.loading import load_job

    loaded = load_job(job, rig)
    say(f"{loaded.job.eut.name}: {size_in_words(loaded.eut.shape)}")
    return loaded


def _attend(folder: Path, yes: bool, scanning: Callable[["Operator"], "RunResults"]) -> NoReturn:
    from scanner.cli import console
    from scanner.cli.terminal import Terminal
    from scanner.control.operator import Stopped

    try:
        with Terminal(yes=yes) as operator:
            results = scanning(operator)
    except Stopped as stop:
        console.say(str(stop), "bold yellow", errors=True)
        command = f"nsscan resume {quoted(folder)}"
        console.say_command("No reading is lost. Go on with", command, errors=True)
        raise typer.Exit(console.EXIT_STOPPED) from None
    console.say_exposure(results.exposure)
    for budget in results.budgets:
        gaps = f", without a figure for: {', '.join(budget.missing)}" if budget.missing else ""
        console.say(f"Uncertainty of {budget.field} (k = 2): {budget.expanded_db:.2f} dB{gaps}")
    if results.sar:
        from scanner.exposure.results import shown_ratio

        console.say(f"SAR-based ratio, apart: {shown_ratio(max(sar.ratio for sar in results.sar))}")
    took = f" in {duration(results.snapshot.time_s)}"
    by_hand = results.rig.stage.capabilities.needs_operator  # The clock stands still for a person.
    console.say(f"{len(results.points)} readings{'' if by_hand else took}.")
    console.say(f"The results are in {folder}. Open {folder / 'scan.html'} to see the field.")
    console.say_command("For the brief", f"nsscan report {quoted(folder)}")
    raise typer.Exit(console.VERDICT_EXITS[results.exposure.verdict])


def _say_summary(summary: "PlanSummary") -> None:
    from scanner.cli.console import say, say_table

    rows = [
        [
            ", ".join(filter(None, [part.assessment, part.part, part.configuration])),
            part.field,
            f"{part.probe} (by hand)" if part.by_hand else part.probe,
            str(sum(part.targets.values())),
            ", ".join(
                f"{side} {int(100 * share)}%"
                for side, share in part.share_reached.items()
                if share < 1
            ),
        ]
        for part in summary.parts
    ]
    say_table(["Assessment", "Field", "Probe", "Targets", "Reached only in part"], rows)
    say(f"Readings: {summary.readings[0]} to {summary.readings[1]}, refinement included")
    if summary.manual_readings:
        say(f"Readings to type: about {summary.manual_readings}")
    say(f"Expected time: about {duration(summary.expected_time_s)}")
    if summary.least_clearance_mm is not None:
        say(f"Path: {summary.path_length_mm / 1000:.2f} m")
        say(f"Least clearance: {summary.least_clearance_mm:.1f} mm")
    for number, step in enumerate(summary.operator_steps, 1):
        say(f"Operator step {number}: {step}")


COMMANDS = (demo, init, check, plan, run, resume, schema)
