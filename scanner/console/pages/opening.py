"""The ways to a job: one that exists, an example, or a CAD file."""

from collections.abc import Callable
from pathlib import PurePosixPath
from typing import get_args

import tomlkit
from nicegui import ui
from nicegui.events import UploadEventArguments

from geometry.io.mesh_checks import MAX_BYTES
from geometry.io.meshes import FORMATS, MeshUnit
from geometry.records import InputError
from scanner.console import set_up
from scanner.console.state import State
from scanner.console.widgets.common import DENSE, box, button, refusals_shown
from scanner.examples import examples, write_example

_NEW_JOB = """\
format = 1

[eut]
name = {name}
mesh = {mesh}
{unit}
[[assessments]]
name = "charger"
procedure = "wpt"     # or another EUT type
separation_mm = 0     # people touch it
extrapolate = true    # no probe may go there, so the field is fitted inward
"""


def opening(state: State, opened: Callable[[], None]) -> None:
    """`opened` is called once the state has another job."""

    def open_job(name: str) -> None:
        beside = str(PurePosixPath(name).with_name("rig.toml"))
        state.job = name
        state.rig = beside if beside in state.files.files("rig") else state.rig
        opened()

    def copy_example(name: str) -> None:
        with refusals_shown():
            folder = state.files.unused(name)
            write_example(name, state.files.path(folder))
            open_job(f"{folder}/job.toml")

    async def take_mesh(event: UploadEventArguments) -> None:
        upload.reset()
        with refusals_shown():
            if name := await _job_of_mesh(state, event):
                open_job(name)

    jobs = [*dict.fromkeys([*state.files.files("job"), *filter(None, [state.job])])]
    choice = ui.select(jobs, label="Open a job", value=state.job or None).props(DENSE)
    choice.classes("grow").on_value_change(lambda event: open_job(event.value))
    about = {name: f"{name}: {text}" for name, text in examples().items()}
    example = ui.select(about, label="Start from an example").props(DENSE).classes("grow")
    example.on_value_change(lambda event: copy_example(event.value))
    upload = uploader("Upload a CAD file", ",".join(FORMATS), take_mesh)


def uploader(text: str, endings: str, take: Callable[[UploadEventArguments], object]) -> ui.upload:
    """A button that asks for one file."""
    refusal = f"Give one of {endings}, with {MAX_BYTES // 10**6} MB at most."
    upload = ui.upload(
        auto_upload=True,
        max_file_size=MAX_BYTES,
        on_upload=take,
        on_rejected=lambda: ui.notify(refusal, type="negative"),
    )
    upload.props(f'accept="{endings}"').style("display: none")
    pick = f"() => getElement({upload.id}).$refs.qRef.pickFiles()"
    ui.button(text).props("unelevated outline icon=upload no-wrap").on("click", js_handler=pick)
    return upload


async def _job_of_mesh(state: State, event: UploadEventArguments) -> str:
    """Writes the file and its job into a new folder. A refusal leaves nothing behind."""
    files = state.files
    folder = files.unused(files.plain(PurePosixPath(event.file.name).stem).replace(".", "_"))
    path, is_kept = files.place_for(folder, event.file.name), False
    try:
        await event.file.save(path)
        size = await state.background.run(set_up.needs_unit, path)
        if (unit := await _unit_for(size) if size else "") is None:
            return ""
        name, mesh = (tomlkit.string(text).as_string() for text in (path.stem, path.name))
        unit_line = f'mesh_unit = "{unit}"\n' if unit else ""
        files.write(f"{folder}/job.toml", _NEW_JOB.format(name=name, mesh=mesh, unit=unit_line))
        is_kept = True
    except OSError as problem:
        raise InputError(f"{path.name} cannot be saved: {problem.strerror}.") from None
    finally:
        if not is_kept:
            path.unlink(missing_ok=True)
            path.parent.rmdir()
    return f"{folder}/job.toml"


async def _unit_for(size: str) -> str | None:
    with ui.dialog() as dialog, ui.card():
        ui.label("Which unit is it drawn in?").classes("heading")
        ui.label(f"The file does not say. It measures {size}.")
        with box("line"):
            for unit in get_args(MeshUnit):
                button(unit, lambda unit=unit: dialog.submit(unit))  # type: ignore[misc]
    chosen: str | None = await dialog
    return chosen
