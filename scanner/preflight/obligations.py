"""A plan as the evidence that it will give, so that what it leaves open is known beforehand."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from plans.scan_task import ScanTask
from scanner.config.loading import LoadedJob
from scanner.exposure.cloud import Point
from scanner.exposure.coverage.evidence import EvidenceSet, ScanEvidence
from scanner.results.obligations import evidence_set, job_scope, range_obligations
from scanner.results.shutdown import Shutdown, shutdown_obligations


def planned_evidence(loaded: LoadedJob, shutdowns: Sequence[Shutdown]) -> EvidenceSet:
    """The job's obligations, with each reachable target as a final reading of zero."""
    tasks = loaded.plan.tasks
    settled = [
        *range_obligations([task.info for task in tasks], loaded.rig, None),
        *shutdown_obligations(loaded.job.assessments, shutdowns),
    ]
    scans = [planned_scan(task) for task in tasks if task.context.probe.purpose == "assessment"]
    return evidence_set([job_scope(loaded.job, loaded.workcells)], settled, scans, planned=True)


def planned_scan(task: ScanTask) -> ScanEvidence:
    """One task as evidence, before anything is read."""
    info, context = task.info, task.context
    points = [
        Point(
            assessment=info.assessment,
            side=target.side,
            field=info.field,
            role="final",
            position_mm=target.position_mm,
            value=0.0,
            duration_s=0.0,
            relaxation=target.relaxation,
            part=info.part,
            configuration=info.setup.configuration.name,
        )
        for target in compress(task.survey, task.survey_reached)
    ]
    return ScanEvidence(
        info,
        context.probe,
        context.scene,
        context.clearance_mm,
        task.layout().domain,
        points,
        np.empty((0, 3)),
        raster=task.settings.search == "raster",
    )
