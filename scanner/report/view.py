"""What the pictures of a dry run or a scan are drawn from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from geometry.antennas import Antenna
from geometry.scene import Scene
from geometry.shapes import Shape
from plans.domains.layout import ScanLayout
from plans.model.eut import Configuration, Eut, Placement
from plans.model.task_info import ScanTaskInfo
from plans.planner import layout_for
from plans.routing.workcell import WorkcellCache
from probes.spec import ProbeSpec
from scanner.config.job import JobFile
from scanner.exposure.cloud import Point
from scanner.exposure.extrapolation.records import Estimate
from scanner.exposure.results import Exposure
from scanner.preflight.dry_run import DryRun
from scanner.results.run_results import RunResults
from scanner.results.trajectory import Trajectory

SetUpParts = tuple[Shape | None, Sequence[tuple[str, Shape]]]
"""In the EUT frame: the EUT's own shape if it is there, and each added part with its name."""


@dataclass(frozen=True, eq=False)
class TaskView:
    """One scan task, with the geometry that its pictures need."""

    info: ScanTaskInfo
    scene: Scene
    antennas: Sequence[Antenna]
    load_layout: Callable[[], ScanLayout]
    """Called only for the tasks that are drawn. A job may have hundreds."""
    load_parts: Callable[[], SetUpParts]
    estimates: Sequence[Estimate] = ()
    """Its fit of each side."""

    @cached_property
    def layout(self) -> ScanLayout:
        """Where it was planned to measure."""
        return self.load_layout()


@dataclass(frozen=True, eq=False)
class View:
    """A dry run or a scan, ready for drawing."""

    title: str
    """The EUT's name: the user's text."""
    tasks: Mapping[int, TaskView]
    """Those to draw, by task id. A survey of the frequency range is not among them."""
    probes: Mapping[str, ProbeSpec]
    trajectories: Sequence[Trajectory]
    points: Sequence[Point]
    """A scan's readings, or a dry run's targets, whose values are NaN."""
    unreached: Sequence[Point]
    """Targets that no route led to. The layouts hold what was known to be out of reach."""
    simulated: bool
    exposure: Exposure | None = None
    """None in a dry run."""


def dry_run_view(dry_run: DryRun) -> View:
    """The view of a dry run."""
    plan = dry_run.plan
    tasks = _task_views(
        dry_run.job,
        [task.info for task in plan.tasks],
        plan.workcells,
        lambda n: plan.tasks[n].layout(),
    )
    parts = plan.workcells.rig_spec.probes, dry_run.trajectories, dry_run.points, dry_run.unreached
    return View(dry_run.job.eut.name, tasks, *parts, dry_run.summary.simulated)


def run_view(results: RunResults) -> View:
    """The view of a scan."""
    job, workcells = results.job, results.workcells

    def layout(task_id: int) -> ScanLayout:
        stored, task = results.snapshot.plans[-1].layout(task_id), results.tasks[task_id]
        return stored or layout_for(task, job.assessments, job.configurations, workcells)

    tasks = {
        task_id: replace(task, estimates=results.estimates.get(task_id, ()))
        for task_id, task in _task_views(job, results.tasks, workcells, layout).items()
    }
    parts = workcells.rig_spec.probes, results.trajectories, results.points, results.unreached
    return View(job.eut.name, tasks, *parts, results.rig.simulated, results.exposure)


def set_up_parts(
    job: JobFile, eut: Eut, configuration: Configuration, placement: Placement
) -> SetUpParts:
    """The shapes that make up the enclosure in one set-up."""
    named = [(part.name, part.shape(eut.meshes)) for part in job.added_in(configuration)]
    return (None, named[len(eut.keys.additions) :]) if placement.without_eut else (eut.shape, named)


def _task_views(
    job: JobFile,
    tasks: Sequence[ScanTaskInfo],
    workcells: WorkcellCache,
    layout: Callable[[int], ScanLayout],
) -> dict[int, TaskView]:
    return {
        task_id: TaskView(
            task,
            workcells.scene(task.setup.placement, task.setup.configuration),
            workcells.eut.keys_in(task.setup.configuration).antennas,
            partial(layout, task_id),
            partial(
                set_up_parts, job, workcells.eut, task.setup.configuration, task.setup.placement
            ),
        )
        for task_id, task in enumerate(tasks)
        if workcells.rig_spec.probes[task.probe].purpose == "assessment"
    }
