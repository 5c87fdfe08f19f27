"""The analysis that guides a scan: fits of the readings that the journal holds so far."""

from collections.abc import Callable
from dataclasses import replace

from plans.model.feedback import InterimAnalysis, InterimFit
from scanner.config.loading import LoadedJob
from scanner.journal.records import JournalSnapshot
from scanner.results.fits import fit_of
from scanner.results.point_cloud import readings_as_points


def interim_analysis(loaded: LoadedJob, so_far: Callable[[], JournalSnapshot]) -> InterimAnalysis:
    """The analysis for a plan. `so_far` gives the journal up to the batch last answered."""
    job, workcells = loaded.job, loaded.workcells

    def fit(task_id: int) -> InterimFit | None:
        snapshot = so_far()
        task = snapshot.tasks[task_id]
        batches = [
            one for one in snapshot.batches if one.batch.setup.identity == task.setup.identity
        ]
        of_setup = replace(snapshot, batches=batches)
        points = readings_as_points(of_setup, workcells, loaded.rig.simulated)[0]
        return fit_of(task, [point for point in points if point.task_id == task_id], workcells, job)

    return InterimAnalysis(job.environment, job.ratio_elsewhere, fit)
