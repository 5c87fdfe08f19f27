"""Pictures of a dry run or a scan.

`drawings` turns a view into layers in the lab frame. `figures` draws them as PNGs, `page` as HTML.
"""

from scanner.report.pictures.figures import heat_map_pngs, png, setup_pngs
from scanner.report.pictures.page import html

__all__ = ["heat_map_pngs", "html", "png", "setup_pngs"]
