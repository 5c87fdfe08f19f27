"""Everything that can be found wrong with a job before anything moves."""

import datetime
from collections.abc import Callable, Iterator
from functools import partial

from probes.findings import Finding, Refused, collect_errors, distinct, error, incomplete, warning
from probes.spec import ProbeSpec
from probes.standard.frequency_range import range_gaps, survey_findings
from probes.standard.limits import UNITS
from probes.standard.qualification import qualify
from scanner.config.loading import LoadedJob
from scanner.exposure.evaluate import SIMULATED
from scanner.results.shutdown import Shutdown, read_shutdowns

_MANY_READINGS = 3000


def check_job(loaded: LoadedJob, today: datetime.date | None = None) -> tuple[Finding, ...]:
    """What is known before anything moves, but for each task's own findings.

    Raises `Refused` with every finding if any is an error.
    """
    job, findings = loaded.job, list(loaded.notes)
    relaxation, sar, fields = 1.0, False, {field for a in job.assessments for field in a.fields}
    with collect_errors(findings):
        tasks = loaded.plan.tasks
        findings += loaded.plan.findings
        relaxation = max((t.relaxation for task in tasks for t in task.survey), default=1.0)
        sar = any(task.info.sar for task in tasks)
        fields = {task.info.field for task in tasks}
    needs: list[Callable[[], object]] = [lambda: loaded.idle_probes, partial(_shutdowns, loaded)]
    needs += [partial(loaded.files.load, "job", name) for name in job.brief.files()]
    for need in needs:
        with collect_errors(findings, loaded.job_name):
            need()
    used = {
        name: probe.spec for name, probe in loaded.rig.probes.items() if probe.spec.field in fields
    }
    simulated = [name for name in used if loaded.rig.probes[name].capabilities.simulated]
    today = today or datetime.datetime.now().astimezone().date()
    for purpose in ("assessment", "range-survey"):
        if specs := {name: spec for name, spec in used.items() if spec.purpose == purpose}:
            emissions = job.eut.emissions if purpose == "assessment" else ()
            findings += qualify(
                specs,
                emissions,
                job.environment,
                today,
                sar=sar,
                relaxation=relaxation,
                simulated=simulated,
            )
    findings += _range_surveys(used)
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return distinct(findings)


def preflight(loaded: LoadedJob) -> tuple[Finding, ...]:
    """The findings of `check_job`, and all that the verdict will hold whatever is read."""
    findings = list(check_job(loaded))
    tasks = loaded.plan.tasks
    for task in tasks:
        findings += task.info.located(task.preflight_findings())
    findings += [finding for shutdown in _shutdowns(loaded) for finding in shutdown.findings]
    for field in sorted(UNITS.keys() - {task.info.field for task in tasks}):
        findings.append(
            incomplete(
                "5.4.1", f"{field} is not measured. A pass needs both fields.", "field-not-measured"
            )
        )
    if (count := sum(len(task.survey) for task in tasks)) > _MANY_READINGS:
        message = (
            f"The survey alone takes {count:,} readings. If that is unexpected, check the "
            "enclosure's size and mesh_unit, and the separation."
        )
        findings.append(warning("", message, "many-readings"))
    surveyed = {task.info.field for task in tasks if task.context.probe.purpose != "assessment"}
    for field in sorted({task.info.field for task in tasks} - surveyed):
        findings += survey_findings(loaded.rig.assessment_probes(field), None)
    return distinct([*findings, SIMULATED] if loaded.rig.simulated else findings)


def _shutdowns(loaded: LoadedJob) -> tuple[Shutdown, ...]:
    return read_shutdowns(loaded.job.assessments, partial(loaded.files.load, "job"))


def _range_surveys(probes: dict[str, ProbeSpec]) -> Iterator[Finding]:
    for name, spec in probes.items():
        if spec.purpose == "range-survey" and (range_gaps([spec]) or spec.domain != "frequency"):
            message = (
                f'Probe "{name}" surveys the range, so it must give spectra from 3 kHz to 10 MHz. '
                "Correct its range_hz and domain, or use another."
            )
            yield error("5.3.4", message, "range-survey-missing")
