"""Runs a job's plan against exact fields, with no stage, and holds each task to its promises."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest

from plans import planner
from plans.model.eut import Eut
from plans.model.feedback import Feedback
from plans.model.target import SEARCH_ROLES, Observation
from plans.obligations.scope import JobScope
from plans.routing.workcell import WorkcellCache
from probes.findings import Finding, Refused
from probes.simulation.sources import phasors
from scanner.config.enclosure import shape_of
from scanner.config.job import JobFile
from scanner.config.rig import rig_of
from scanner.exposure.cloud import Point
from scanner.exposure.coverage.evidence import ScanEvidence
from scanner.exposure.coverage.prove import audit
from scanner.exposure.evaluate import EvaluationContext, evaluate
from scanner.preflight.obligations import planned_scan
from scanner.results.obligations import evidence_set, job_scope

WHY = "No phantom is available."


def job_of(eut, assessment, **more):
    tables = {"eut": {"name": "EUT", **eut}, "assessments": [{"name": "it", **assessment}]}
    return JobFile.model_validate(tables | {"drift_check": False} | more)


def eut_of(job, files=None):
    return Eut(job.eut, shape_of(job.eut, (files or {}).get)[0], job.obstacles)


def parts_of(eut, assessment, **more):
    job = job_of(eut, assessment, **more)
    (only,) = job.assessments
    return planner.parts_of(only, eut_of(job), job.configurations)


def workcells_of(job, rig=None, files=None):
    stage = {"driver": "simulated", "origin_mm": [0, -400, 3000]}
    rig_spec = rig_of({"stage": stage} | (rig or {}), "rig.toml").rig_spec(job.clearance_mm)
    return WorkcellCache(eut_of(job, files), rig_spec)


def plan_of(job, rig=None, files=None):
    workcells = workcells_of(job, rig, files)
    return planner.make_plan(workcells, job.assessments, job.configurations, job)


def refusal(eut, assessment, **more):
    """The clause and the message of each reason."""
    with pytest.raises(Refused) as caught:
        plan_of(job_of(eut, assessment, **more))
    return {each.clause: each.message for each in caught.value.findings if each.forbids_pass}


def foreseen(job, rig=None, files=None):
    """(severity, clause) of all that is known before anything moves."""
    workcells = workcells_of(job, rig, files)
    plan = planner.make_plan(workcells, job.assessments, job.configurations, job)
    scans = [planned_scan(task) for task in plan.tasks]
    proven = audit(evidence_set([job_scope(job, workcells)], (), scans, planned=True))
    of_tasks = [finding for task in plan.tasks for finding in task.info.findings]
    findings = (*of_tasks, *proven.findings, *proven.conditions)
    return {(finding.severity, finding.clause) for finding in findings}


@dataclass
class Rehearsed:
    scope: JobScope
    scans: list[ScanEvidence]
    findings: list[Finding]

    @property
    def points(self):
        return [point for scan in self.scans for point in scan.points]

    @cached_property
    def exposure(self):
        return self.judged(self.scans)

    def judged(self, scans):
        """The exposure, with these scans in place of its own."""
        points = [point for scan in scans for point in scan.points]
        context = EvaluationContext(self.findings, evidence_set([self.scope], (), scans))
        return evaluate(points, self.scope.environment, context)

    @property
    def results(self):
        return self.exposure.assessments[0].results

    def positions(self, role, **same):
        chosen = [p for p in self.points if all(getattr(p, k) == v for k, v in same.items())]
        return np.reshape([p.position_mm for p in chosen if p.role == role], (-1, 3))

    def said(self, clause):
        """The findings and conditions of that clause, as one text."""
        stated = (*self.exposure.findings, *self.exposure.conditions)
        return " ".join(one.message for one in stated if one.clause == clause)


def rehearse(job, field=None, rig=None, files=None):
    """`field(points (n, 3))` takes the place of the job's simulated sources."""
    workcells = workcells_of(job, rig, files)
    plan = planner.make_plan(workcells, job.assessments, job.configurations, job)
    findings, scans = [], []
    for task in plan.tasks:
        points, conclusion = _talk(task, field or _simulated(job, task))
        findings += task.info.located(conclusion.findings)
        unsettled = {side for search in conclusion.searches for side in search.unsettled}
        scans.append(replace(planned_scan(task), points=points, unsettled=unsettled))
    return Rehearsed(job_scope(job, workcells), scans, findings)


def _simulated(job, task):
    sources = job.sources_in(task.info.setup.configuration)

    def field(points_mm):
        local = task.context.enclosure.frame.from_parent(points_mm)
        lines = phasors(sources, task.info.field, local).values()
        return sum((np.linalg.norm(each, axis=1) for each in lines), np.zeros(len(local)))

    return field


def _talk(task, field):
    talk, points, batches = task.strategy.generate(Feedback()), [], []
    try:
        batch = next(talk)
        while True:
            batches.append(batch)
            at = np.reshape([target.position_mm for target in batch], (-1, 3))
            values = field(at).tolist() if batch else []
            distances = task.context.enclosure.distance(at).tolist()
            assert task.context.stand_off.holds(at, task.context.tolerance_mm).all()
            points += [
                _point(task.info, *row) for row in zip(batch, values, distances, strict=True)
            ]
            batch = talk.send([Observation(math.isfinite(value), value) for value in values])
    except StopIteration as end:
        conclusion = end.value
    budget = task.strategy.budget
    short = Counter(target.role in SEARCH_ROLES for batch in batches[1:] for target in batch)
    assert short[True] <= budget.short_readings[1]
    assert short[False] <= budget.full_readings[1]
    assert sum(map(bool, batches[1:])) <= budget.max_batches
    return [point for point in points if math.isfinite(point.value)], conclusion


def _point(subject, target, value, d_meas_mm):
    return Point(
        subject.assessment,
        target.side,
        subject.field,
        target.role,
        target.position_mm,
        value,
        duration_s=1.0,
        d_meas_mm=d_meas_mm,
        d_sep_mm=subject.d_sep_mm,
        tolerance_mm=subject.tolerance_mm,
        relaxation=target.relaxation,
        part=subject.part,
        procedure=subject.procedure,
        configuration=subject.setup.configuration.name,
        probe=subject.probe,
    )
