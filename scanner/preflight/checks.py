"""Everything that can be found wrong with a job before anything moves."""

import datetime
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from geometry.records import InputError
from plans.eut_types.ev import Ev
from probes.findings import Finding, Refused, collect_errors, distinct, error, warning
from probes.spec import ProbeSpec
from probes.standard.frequency_range import emits_above_100_khz, range_gaps
from probes.standard.qualification import qualify
from scanner.config.job import JobFile
from scanner.config.loading import LoadedJob
from scanner.config.rig import Rig
from scanner.exposure.coverage.prove import audit
from scanner.exposure.evaluate import SIMULATED
from scanner.preflight.forecast import forecast
from scanner.preflight.obligations import planned_evidence
from scanner.results.shutdown import Shutdown, read_shutdowns

_MANY_READINGS = 3000


def check_job(loaded: LoadedJob, today: datetime.date | None = None) -> tuple[Finding, ...]:
    """What is known before anything moves, but for each task's own findings.

    Raises `Refused` with every finding if any is an error.
    """
    job, findings = loaded.job, list(loaded.notes)
    relaxation, fields = 1.0, {field for a in job.assessments for field in a.fields}
    with collect_errors(findings):
        tasks = loaded.plan.tasks
        findings += loaded.plan.findings
        relaxation = max((t.relaxation for task in tasks for t in task.survey), default=1.0)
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
        specs = {name: spec for name, spec in used.items() if spec.purpose == purpose}
        emissions = job.eut.emissions if purpose == "assessment" else ()
        qualified = partial(
            qualify,
            specs,
            emissions,
            job.environment,
            today,
            relaxation=relaxation,
            simulated=simulated,
        )
        findings += _with_sar(qualified, job) if purpose == "assessment" else qualified()
    findings += _range_surveys(used, loaded.rig)
    with suppress(InputError):  # It is among the findings already.
        for name in used:
            foreseen = getattr(loaded.idle_probes[name], "preflight_findings", ())
            findings += [finding.at(probe=name) for finding in foreseen]
    if any(finding.severity == "error" for finding in findings):
        raise Refused(*distinct(findings))
    return distinct(findings)


def preflight(loaded: LoadedJob) -> tuple[Finding, ...]:
    """The findings of `check_job`, what the plan leaves open, and its conditions."""
    findings = list(check_job(loaded))
    tasks = loaded.plan.tasks
    for task in tasks:
        findings += task.info.located()
        expected = forecast(task, loaded.eut)
        findings += [finding.at(assessment=task.info.assessment) for finding in expected]
    shutdowns = _shutdowns(loaded)
    findings += [finding for shutdown in shutdowns for finding in shutdown.findings]
    if (count := sum(len(task.survey) for task in tasks)) > _MANY_READINGS:
        message = f"The survey alone takes {count:,} readings."
        remedy = (
            "If that is unexpected, check the enclosure's size and mesh_unit, and the separation."
        )
        findings.append(warning("", message, "many-readings", remedy))
    foreseen = audit(planned_evidence(loaded, shutdowns))
    findings += [*foreseen.findings, *foreseen.conditions]
    return distinct([*findings, SIMULATED] if loaded.rig.simulated else findings)


def _shutdowns(loaded: LoadedJob) -> tuple[Shutdown, ...]:
    return read_shutdowns(loaded.job.assessments, partial(loaded.files.load, "job"))


def _with_sar(qualified: Callable[..., list[Finding]], job: JobFile) -> list[Finding]:
    """The probes' findings. The SAR-based sensitivity is a demand only where C.3.4 applies."""
    wanted = [keys for keys in job.assessments if keys.sar]
    if emits_above_100_khz(job.eut.emissions) and any(isinstance(keys, Ev) for keys in wanted):
        return qualified(sar=True)
    findings = qualified()
    if any("sar" in keys.model_fields_set for keys in wanted):
        for finding in qualified(sar=True):
            if finding not in findings:
                findings.append(finding.model_copy(update={"severity": "warning"}))
    return findings


def _range_surveys(probes: dict[str, ProbeSpec], rig: Rig) -> Iterator[Finding]:
    for name, spec in probes.items():
        if spec.purpose != "range-survey":
            continue
        if rig.probes[name].capabilities.broadband:
            message = (
                f'Probe "{name}" surveys the range, and its driver gives no spectrum. Use an '
                'analyser, or driver = "manual" with a meter that shows one.'
            )
            yield error("5.3.4", message, "range-survey-missing")
        elif range_gaps([spec]) or spec.domain != "frequency":
            message = (
                f'Probe "{name}" surveys the range, so it must give spectra from 3 kHz to 10 MHz. '
                "Correct its range_hz and domain, or use another."
            )
            yield error("5.3.4", message, "range-survey-missing")
