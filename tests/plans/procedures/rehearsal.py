"""Runs a job's plan against exact fields, with no stage, and holds each task to its promises."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pytest

from plans import schedule
from plans.eut import Eut
from plans.stations import Stations
from plans.task import SEARCH_ROLES, Observation
from probes.findings import Refused
from probes.simulation.sources import phasors
from scanner.exposure.cloud import Place, Point
from scanner.exposure.results import Exposure
from scanner.exposure.verdict import Background, analyse
from scanner.files.enclosure import shape_of
from scanner.files.job import Job
from scanner.files.rig import rig_of

WHY = "No phantom is available."


def job_of(eut, assessment, **more):
    tables = {"eut": {"name": "EUT", **eut}, "assessments": [{"name": "it", **assessment}]}
    return Job.model_validate(tables | {"drift_check": False} | more)


def eut_of(job, files=None):
    return Eut(job.eut, shape_of(job.eut, (files or {}).get)[0], job.obstacles)


def parts_of(eut, assessment, **more):
    job = job_of(eut, assessment, **more)
    (only,) = job.assessments
    return schedule.parts_of(only, eut_of(job), job.configurations)


def plan_of(job, rig=None, files=None):
    stage = {"driver": "simulated", "origin_mm": [0, -400, 3000]}
    equipment = rig_of({"stage": stage} | (rig or {}), "rig.toml").equipment(job.clearance_mm)
    stations = Stations(eut_of(job, files), equipment)
    return schedule.make_plan(stations, job.assessments, job.configurations, job)


def refusal(eut, assessment, **more):
    """The clause and the message of each reason."""
    with pytest.raises(Refused) as caught:
        plan_of(job_of(eut, assessment, **more))
    return {each.clause: each.message for each in caught.value.findings if each.forbids_pass}


def foreseen(plan):
    """(severity, clause) of all that is known before anything moves."""
    return {(each.severity, each.clause) for work in plan.works for each in work.subject.findings}


@dataclass
class Rehearsed:
    points: list[Point]
    exposure: Exposure

    @property
    def results(self):
        return self.exposure.assessments[0].results

    def positions(self, role, **same):
        chosen = [p for p in self.points if all(getattr(p, k) == v for k, v in same.items())]
        return np.reshape([p.position_mm for p in chosen if p.role == role], (-1, 3))

    def said(self, clause):
        return " ".join(each.message for each in self.exposure.findings if each.clause == clause)


def rehearse(job, field=None, rig=None, files=None):
    """`field(points (n, 3))` takes the place of the job's simulated sources."""
    plan = plan_of(job, rig, files)
    points, findings, expected = [], defaultdict(list), []
    for work in plan.works:
        subject = work.subject
        name, configuration = subject.assessment, subject.setup.configuration.name
        places = [Place(name, subject.part, configuration, s, subject.field) for s in subject.sides]
        expected += [(place, subject.probe) for place in places]
        own, conclusion = _talk(work, field or _simulated(job, work))
        points += own
        findings[name] += [*subject.findings, *conclusion.findings]
    return Rehearsed(points, analyse(points, job.environment, Background(expected, findings)))


def _simulated(job, work):
    sources = job.sources_in(work.subject.setup.configuration)

    def field(points_mm):
        local = work.bench.enclosure.frame.from_parent(points_mm)
        lines = phasors(sources, work.subject.field, local).values()
        return sum((np.linalg.norm(each, axis=1) for each in lines), np.zeros(len(local)))

    return field


def _talk(work, field):
    talk, points, batches = work.task.steps(), [], []
    try:
        batch = next(talk)
        while True:
            batches.append(batch)
            at = np.reshape([target.position_mm for target in batch], (-1, 3))
            values = field(at).tolist() if batch else []
            distances = work.bench.enclosure.distance(at).tolist()
            assert work.bench.stand_off.holds(at, work.bench.tolerance_mm).all()
            points += [
                _point(work.subject, *row) for row in zip(batch, values, distances, strict=True)
            ]
            batch = talk.send([Observation(math.isfinite(value), value) for value in values])
    except StopIteration as end:
        conclusion = end.value
    later = work.task.later
    short = Counter(target.role in SEARCH_ROLES for batch in batches[1:] for target in batch)
    assert short[True] <= later.short_readings[1]
    assert short[False] <= later.full_readings[1]
    assert sum(map(bool, batches[1:])) <= later.most_batches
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
