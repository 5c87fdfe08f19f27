"""The 3-D view: drag to turn it, scroll to zoom, and drag with the right button to move it."""

from collections.abc import Awaitable, Callable, Sequence

import numpy as np
from nicegui import ui
from nicegui.elements.scene.scene_object3d import Object3D
from nicegui.events import SceneClickEventArguments

from geometry.frames import unit
from geometry.records import Vector
from scanner.api import LiveReading
from scanner.console.models import PALETTE, Model, packed
from scanner.console.set_up import Click
from scanner.report.pictures.layers import Scale

_FIELD_OF_VIEW_DEG, _AWAY = 30.0, 1.9
"""The camera stands this many diagonals of the model away."""
_CLICK = """(event) => {
    const [x, y] = event.currentTarget.pressedAt ?? [0, 0];
    if (Math.hypot(event.clientX - x, event.clientY - y) > 4) event.stopImmediatePropagation();
}"""
"""The end of a drag is no click."""


class _Contents(Object3D, component="viewer.js"):
    def __init__(self) -> None:
        super().__init__(PALETTE)


class Viewer:
    """Shows a `Model`, the probe and the readings."""

    def __init__(self, on_click: Callable[[Click], Awaitable[None]] | None = None) -> None:
        self._on_click = on_click
        self._model: Model | None = None
        self._scale: Scale | None = None
        self._probe: Sequence[float] = ()
        self._pose: tuple[Vector, Vector] | None = None
        with ui.element().classes("view") as view:
            camera = ui.scene.perspective_camera(fov=_FIELD_OF_VIEW_DEG, near=5, far=100_000)
            keys = {"grid": False, "background_color": "#f3f5f8", "click_events": ["click"]}
            with ui.scene(camera=camera, on_click=self._clicked, **keys) as self._scene:  # type: ignore[arg-type]
                self._contents = _Contents()
            self._caption = ui.label().classes("caption")
            self._legend = ui.element().classes("legend")
        view.on(
            "pointerdown", js_handler="(e) => e.currentTarget.pressedAt = [e.clientX, e.clientY]"
        )
        view.on("click.capture", js_handler=_CLICK)

    async def ready(self) -> None:
        """Waits until the browser can draw."""
        await self._scene.initialized()

    def show(self, model: Model, room: float = 1.0) -> None:
        """The camera stays where the user put it, unless the model has another place or size."""
        before, self._model = self._model, model
        self._contents.run_method("show", model.layers)
        self._caption.text = model.caption
        self._draw_legend(model.scale)
        moved_mm = (
            np.inf
            if before is None
            else np.linalg.norm(np.subtract(model.centre_mm, before.centre_mm))
        )
        if before is None or moved_mm + abs(model.size_mm - before.size_mm) > 0.1 * model.size_mm:
            eye_mm = model.centre_mm + room * _AWAY * model.size_mm * unit(model.toward)
            x, y, z = map(float, eye_mm)
            self._scene.move_camera(x, y, z, *model.centre_mm, duration=0)

    def place_probe(self, sizes: Sequence[float], position_mm: Vector, shaft: Vector) -> None:
        """`sizes` are those of `probe_sizes`."""
        if sizes != self._probe:
            self._probe, self._pose = sizes, None
            self._contents.run_method("build_probe", *sizes)
        if (position_mm, shaft) != self._pose:
            self._pose = position_mm, shaft
            self._contents.run_method("place_probe", position_mm, shaft)

    def mark(self, point_mm: Vector | None) -> None:
        """Shows one point over all else, or none."""
        self._contents.run_method("mark", point_mm)

    def clear_readings(self) -> None:
        """Takes the readings away."""
        self._contents.run_method("clear_readings")
        self._draw_legend(None)

    def add_readings(self, readings: Sequence[LiveReading], scale: Scale) -> None:
        """Only the new ones are sent. All take the colours of this scale."""
        points = packed([one.position_mm for one in readings])
        values = packed([one.value for one in readings])
        self._contents.run_method("add_readings", points, values, scale.low, scale.high)
        if scale != self._scale:
            self._draw_legend(scale)

    def _draw_legend(self, scale: Scale | None) -> None:
        self._scale = scale
        with self._legend.clear():
            for label, colour in self._model.legend.items() if self._model else ():
                with ui.element().classes("line"):
                    ui.element().classes("swatch").style(f"background: {colour}")
                    ui.label(label)
            if scale is not None:
                _colour_bar(scale)

    async def _clicked(self, event: SceneClickEventArguments) -> None:
        if self._on_click and event.hits:
            hit, eye = event.hits[0], await self._scene.run_method("get_camera", timeout=10)
            x, y, z = (eye["position"][axis] for axis in "xyz")
            await self._on_click(Click((hit.x, hit.y, hit.z), (x, y, z)))


def _colour_bar(scale: Scale) -> None:
    with ui.element().classes("scale"):
        ui.label(", ".join([scale.title, *scale.limit_labels]))
        ramp = f"background: linear-gradient(to right, {', '.join(PALETTE)})"
        ui.element().classes("ramp").style(ramp)
        with ui.element().classes("ticks"):
            for tick in scale.ticks[:: 1 + len(scale.ticks) // 8]:
                ui.label(f"{tick:g}").style(f"left: {100 * float(scale.share(tick)):.1f}%")
