"""Pictures of a dry run or a scan.

`index` sorts a view's tasks, and `drawings` turns them into layers in the lab frame. From those,
`figures` makes PNGs and `page` makes HTML.
"""

from scanner.report.pictures.figures import heat_map_pngs, png, setup_pngs
from scanner.report.pictures.page import html

__all__ = ["heat_map_pngs", "html", "png", "setup_pngs"]
