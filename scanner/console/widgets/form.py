"""A form for a job or a rig, made from its schema. Each change goes straight into the file."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from nicegui import ui

from geometry.records import InputError
from probes.findings import Finding
from scanner.config.schema import Schema
from scanner.console.state import State
from scanner.console.widgets.common import DENSE, box, button, refusals_shown, remark, show_findings
from scanner.console.widgets.placing import Key, keys_of
from scanner.console.widgets.schema import KeySchema, as_text, from_text

Field = TypeVar("Field", bound=ui.element)

_USUAL = {
    *("name", "procedure", "separation_mm", "extrapolate", "sides", "support", "antennas"),
    *("emissions", "clients", "displacements_mm", "obstacles", "simulation", "coils", "brief"),
    *("driver", "stage", "probes"),
}
"""Keys that are shown even if the file lacks them."""
_MOST_ITEMS = 40


class Form:
    """Tables are drawn when they are opened."""

    def __init__(self, state: State, name: str, schema: Schema, opened: Iterable[Key] = ()) -> None:
        self._state, self.name, self._root = state, name, KeySchema(schema)
        self._opened, self._added = set(opened), set[Key]()
        self._tables: dict[str, Any] = {}
        self._stamp: object = ()
        self._is_due = self._is_in_use = False
        self._findings: list[tuple[Key, Finding]] = []
        self._wanted: dict[Key, str] = {}
        self._slots: dict[Key, ui.element] = {}
        self._box = box("form stack")
        self.refresh()

    def refresh(self) -> None:
        """Draws the form again if that is due, but never under the hands of the user."""
        if (self._is_due or self._state.changed(self.name) != self._stamp) and not self._is_in_use:
            self._draw()

    def ask_for(self, wanted: Mapping[Key, str]) -> None:
        """Gives each of these keys a field, with what it is to say."""
        self._is_due |= not wanted.keys() <= self._added
        self._added |= wanted.keys()
        self._wanted = dict(wanted)
        self.refresh()
        self._fill_all()

    def place(self, findings: Sequence[Finding]) -> list[Finding]:
        """Puts each finding beside its field, and opens its table if it forbids a pass.

        Returns those that concern no key.
        """
        before = len(self._opened), len(self._added)
        keys = keys_of(findings, self.name.rpartition("/")[2], self._tables)
        self._findings = [pair for pair in zip(keys, findings, strict=True) if pair[0]]
        for key, finding in self._findings:
            self._added.add(key)
            self._opened |= {key[:depth] for depth in range(1, len(key)) if finding.forbids_pass}
        self._is_due |= before != (len(self._opened), len(self._added))
        self.refresh()
        self._fill_all()
        return [finding for key, finding in zip(keys, findings, strict=True) if not key]

    def _read(self) -> None:
        self._stamp = self._state.changed(self.name)
        self._tables = self._state.files.tables(self.name)

    def _draw(self) -> None:
        self._slots, self._is_due, self._is_in_use = {}, False, False
        with self._box.clear():
            try:
                self._read()
            except InputError as problem:
                remark(f"{problem} Mend that in a text editor.", "error")
            else:
                self._slot(())
                self._table((), self._root, self._tables)
        self._fill_all()

    def _set(self, key: Key, value: Any, *, redraws: bool = False) -> None:
        with refusals_shown():
            is_stale = self._state.changed(self.name) != self._stamp
            self._state.files.edit(self.name, [(key, value)])
            self._wanted.pop(key, None)
            self._draw() if redraws or is_stale else self._read()
            self._fill_all()

    def _table(self, at: Key, schema: KeySchema, table: dict[str, Any]) -> None:
        keys, required = schema.keys(table), schema.required(table)
        names = [
            name
            for name in dict.fromkeys([*table, *keys])
            if name in table or name in required or name in _USUAL or (*at, name) in self._added
        ]
        inner = {name: keys.get(name, KeySchema({})) for name in names if name != "format"}
        for name in sorted(inner, key=lambda name: "table" in inner[name].kind):
            self._entry((*at, name), inner[name], table.get(name), name)
        if more := sorted(keys.keys() - {*names, "format"}):
            adding = ui.select(more, label="Add a key", with_input=True).props("dense borderless")
            self._watched(adding).on_value_change(lambda event: self._show((*at, event.value)))

    def _watched(self, field: Field) -> Field:
        begins, ends = (
            ("popup-show", "popup-hide") if isinstance(field, ui.select) else ("focus", "blur")
        )
        if not isinstance(field, ui.checkbox):
            field.on(begins, lambda: setattr(self, "_is_in_use", True), [])
            field.on(ends, lambda: setattr(self, "_is_in_use", False), [])
        return field

    def _show(self, key: Key) -> None:
        self._opened.add(key)
        self._added.add(key)
        self._draw()

    def _entry(self, key: Key, schema: KeySchema, value: Any, title: str) -> None:
        container = list if schema.kind == "tables" else dict
        if "table" in schema.kind and isinstance(value, container | None):
            count = f" ({len(value or ())})" if schema.kind != "table" else ""
            section = ui.expansion(title + count, value=key in self._opened).props("dense")
            section.on_value_change(partial(self._toggled, key))
            if key in self._opened:
                with section:
                    self._slot(key)
                    self._section(key, schema, value or container())
            else:
                self._slot(key)
        else:
            self._field(key, schema, value)
            self._slot(key)

    def _toggled(self, key: Key, event: Any) -> None:
        self._opened = self._opened | {key} if event.value else self._opened - {key}
        self._draw()

    def _section(self, key: Key, schema: KeySchema, value: Any) -> None:
        if schema.kind == "table":
            self._table(key, schema, value)
            if isinstance(key[-1], int) or key[:-1] == ("probes",):
                button("Remove this", partial(self._set, key, None, redraws=True), "flat dense")
            return
        items = [*(enumerate(value) if isinstance(value, list) else value.items())]
        for step, item in items[:_MOST_ITEMS]:
            name = item.get("name", "") if isinstance(item, dict) else ""
            title = f"{step + 1}. {name}" if isinstance(step, int) else step
            self._entry((*key, step), schema.item, item, title)
        if len(items) > _MOST_ITEMS:
            ui.label("The file has more of these than the form shows.").classes("muted")
        if isinstance(value, list):
            button("Add one", partial(self._add, (*key, len(value))), "flat dense")
        else:
            naming = ui.input("Add one, named").props("dense borderless")
            naming.on("keydown.enter", lambda: self._add((*key, naming.value or "new")))

    def _add(self, key: Key) -> None:
        self._opened.add(key)
        self._set(key, {}, redraws=True)

    def _field(self, key: Key, schema: KeySchema, value: Any) -> None:
        name, shown = str(key[-1]), schema.default if value is None else value
        field: ui.element
        with box("line"):
            if schema.kind == "flag" and isinstance(shown, bool | None):
                field = ui.checkbox(
                    name, value=bool(shown), on_change=lambda e: self._set(key, e.value)
                )
                field.props("dense")
            elif schema.kind in ("choice", "choices") and _is_among(shown, schema):
                is_list = schema.kind == "choices"
                options = (schema.item if is_list else schema).choices
                field = ui.select(options, label=name, value=shown, multiple=is_list).props(DENSE)
                redraws = name in ("procedure", "driver")
                field.on_value_change(lambda e: self._set(key, e.value or None, redraws=redraws))
            else:
                field = self._text_field(key, schema, value)
            self._watched(field).classes("grow")
            with ui.icon("help_outline" if schema.description else "", color="grey").classes(
                "help"
            ):
                if schema.description:
                    ui.tooltip(schema.description).props("max-width=420px").style("font-size: 14px")
            remove = button(
                "",
                partial(self._set, key, None, redraws=True),
                "flat dense round icon=close size=sm",
            )
            remove.props["aria-label"] = f"Remove {name}"

    def _text_field(self, key: Key, schema: KeySchema, value: Any) -> ui.input:
        text = as_text(value)
        field = ui.input(str(key[-1]), value=text, placeholder=as_text(schema.default)).props(DENSE)
        if schema.kind == "text" and key[0] == "brief":
            field.props("autogrow")

        def keep() -> None:
            nonlocal text
            if (field.value or "") != text:
                text = field.value or ""
                self._set(key, from_text(text, schema))

        return field.on("blur", keep).on("keydown.enter", keep)

    def _slot(self, key: Key) -> None:
        self._slots[key] = box("stack")

    def _fill_all(self) -> None:
        """A finding whose field is not shown goes to the nearest table that is."""
        placed = defaultdict(list)
        for key, finding in self._findings:
            outward = (key[:depth] for depth in range(len(key), 0, -1))
            placed[next((one for one in outward if one in self._slots), ())].append(finding)
        for key, slot in self._slots.items():
            if key in placed or key in self._wanted or slot.default_slot.children:
                with slot.clear():
                    show_findings(placed[key])
                    if key in self._wanted:
                        remark(f"Missing: {self._wanted[key]}.", "incomplete")


def _is_among(value: Any, schema: KeySchema) -> bool:
    """Any other value is shown as text, so that it can be seen and mended."""
    if value is None or schema.kind == "choice":
        return value is None or value in schema.choices
    return isinstance(value, list) and all(one in schema.item.choices for one in value)
