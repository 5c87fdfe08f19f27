"""A stored run's obligations, and its scans as the evidence for them."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from plans.model.target import ASIDE_ROLES, SEARCH_ROLES
from plans.model.task_info import Conclusion, ScanTaskInfo
from plans.obligations.derive import obligations_of
from plans.obligations.model import Proof, Settled
from plans.obligations.scope import JobScope
from plans.routing.workcell import WorkcellCache
from probes.findings import Location, distinct
from probes.readings import Reading
from probes.standard.frequency_range import above_noise, ranges_in_words, survey_findings
from probes.standard.limits import FULL_RANGE_HZ, SENSITIVITY
from scanner.config.job import JobFile
from scanner.config.rig import Rig
from scanner.exposure.cloud import Point
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.exposure.extrapolation.records import Estimate
from scanner.journal.records import JournalSnapshot


def job_scope(job: JobFile, workcells: WorkcellCache) -> JobScope:
    """What a job states about its assessments."""
    configurations = [configuration.plain() for configuration in job.configurations]
    keys = job.assessments, configurations, job.eut.emissions, job.environment
    return JobScope(workcells.eut, *keys, workcells.scene)


def evidence_set(
    jobs: Sequence[JobScope],
    settled: Sequence[Settled],
    scans: Sequence[ScanEvidence],
    *,
    planned: bool = False,
) -> EvidenceSet:
    """The obligations of these jobs, then those that are `settled`, with the scans."""
    inquiries = {keys.name: keys.inquiry.strip() for job in jobs for keys in job.assessments}
    obligations = [*obligations_of(jobs), *settled]
    return EvidenceSet(obligations, scans, jobs[0].environment, inquiries, planned=planned)


def scans_of(
    snapshot: JournalSnapshot,
    rig: Rig,
    workcells: WorkcellCache,
    points: Sequence[Point],
    unreached: Sequence[Point],
    estimates: Mapping[int, Sequence[Estimate]],
) -> list[ScanEvidence]:
    """The evidence of each task that assesses a field."""
    read, missed = defaultdict(list), defaultdict(list)
    for point in points:
        if point.role not in ASIDE_ROLES and point.valid and math.isfinite(point.value):
            read[point.task_id].append(point)
    for point in unreached:
        if point.role in (*SEARCH_ROLES, "final"):
            missed[point.task_id].append(point.position_mm)
    scans = []
    for task_id, task in enumerate(snapshot.tasks):
        probe, layout = rig.probes[task.probe], snapshot.plans[-1].layout(task_id)
        searches = (snapshot.conclusions or {}).get(task_id, Conclusion()).searches
        if probe.spec.purpose == "assessment":
            scans.append(
                ScanEvidence(
                    task,
                    probe.spec,
                    workcells.scene(task.setup.placement, task.setup.configuration),
                    workcells.rig_spec.clearance_mm,
                    layout.domain if layout else None,
                    read[task_id],
                    np.reshape(missed[task_id], (-1, 3)),
                    typed=probe.capabilities.needs_operator,
                    broadband=probe.capabilities.broadband,
                    raster=any(search.method == "raster" for search in searches),
                    unsettled={side for search in searches for side in search.unsettled},
                    estimates={fit.side: fit for fit in estimates.get(task_id, ())},
                )
            )
    return scans


def range_obligations(
    tasks: Sequence[ScanTaskInfo], rig: Rig, points: Sequence[Point] | None
) -> Iterator[Settled]:
    """5.3.4: each field is measured over the whole range, or a survey shows nothing in the gaps.

    Each configuration's survey is judged as one spectrum. `points` is None before the scan.
    """
    surveyed = [point for point in points or () if point.check == "range"]
    for field, name in dict.fromkeys((task.field, task.setup.configuration.name) for task in tasks):
        used = {task.probe for task in tasks if task.field == field}
        probes = [rig.probes[probe].spec for probe in used]
        assessing = [spec for spec in probes if spec.purpose == "assessment"]
        if not assessing or (points is None and len(assessing) < len(probes)):
            continue
        there = [point for point in surveyed if (point.field, point.configuration) == (field, name)]
        survey = Reading(
            components=tuple(
                component
                for point in there
                for component in above_noise(rig.probes[point.probe].spec, point.components)
            ),
            duration_s=min((point.duration_s for point in there), default=0.0),
            findings=distinct(finding for point in there for finding in point.findings),
        )
        fitted = any(task.fitted and task.field == field for task in tasks)
        read = [p.value for p in points or () if (p.field, p.configuration) == (field, name)]
        weak = not fitted and not any(value > SENSITIVITY for value in read)
        proof = Proof("measured", "The probes cover it.")
        judged = survey_findings(assessing, survey if there else None, fitted=fitted, weak=weak)
        if findings := distinct(judged):
            first = findings[0]
            proof = Proof("open" if first.forbids_pass else "bounded", first.statement, first)
        subject = f"the range {ranges_in_words([FULL_RANGE_HZ])}"
        where = Location(configuration=name, field=field)
        yield Settled(code="range", clause="5.3.4", subject=subject, where=where, proof=proof)
