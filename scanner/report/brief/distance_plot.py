"""The worst exposure ratio of each side against the distance from the enclosure."""

from itertools import cycle

import numpy as np

from scanner.exposure.distance import ratios_at
from scanner.report.brief import wording
from scanner.report.brief.evidence import ReportedAssessment
from scanner.report.brief.plots import LIMIT, dress, finished
from scanner.report.grouping import grouped
from scanner.report.pictures import style

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_RANGE = 1e4


def ratio_against_distance(assessment: ReportedAssessment, compliance_mm: float | None) -> bytes:
    """The range of the readings is shaded. At least one result must have a fit."""
    figure = style.new_figure(7.5)
    axes, fitted = (
        figure.add_subplot(),
        [one for one in assessment.results if assessment.fits_at(one)],
    )
    read_mm = [point.d_meas_mm or 0.0 for one in fitted for point in assessment.points_at(one)]
    nearest_mm = min(result.d_sep_mm or 0.0 for result in fitted)
    distances_mm = np.linspace(nearest_mm, 1.2 * max(*read_mm, compliance_mm or 0.0), 150)
    curves = {}
    for same in grouped(fitted, lambda result: result.side):
        each = [
            np.where(
                distances_mm >= (one.d_sep_mm or 0.0),
                ratios_at(one, assessment.fits_at(one), distances_mm),
                0.0,
            )
            for one in same
        ]
        curves[same[0].side] = np.where(np.any(each, axis=0), np.max(each, axis=0), np.nan)
    axes.axvspan(
        min(read_mm), max(read_mm), color=style.SKY, alpha=0.18, lw=0, label="measured range"
    )
    for (side, ratios), colour, dashes in zip(curves.items(), cycle(style.SERIES), cycle(_DASHES)):
        axes.plot(distances_mm, ratios, c=colour, ls=dashes, lw=1.3, label=side)
    axes.axhline(1, label="limit: ratio 1", **LIMIT)
    if compliance_mm is not None:
        label = f"compliance distance, {wording.length(compliance_mm, 1)} mm"
        axes.plot(compliance_mm, 1, "D", mfc="white", mec=style.INK, label=label, zorder=4)
    every = np.array(list(curves.values()))
    every = every[np.isfinite(every)]
    top = 2 * every.max(initial=1.0)
    axes.set(yscale="log", ylim=(max(every.min(initial=0.5) / 1.5, top / _RANGE), top))
    axes.margins(x=0)
    dress(axes, "Distance from the enclosure (mm)", "Exposure ratio")
    return finished(figure, assessment.run.results.rig.simulated)
