"""The controller's states and events: the one table."""

from typing import NamedTuple

STATES = {
    "idle": "Nothing is open.",
    "connect": "Opens the stage and the probes, without moving.",
    "home": "Finds the stage's zero, after saying which way it will go.",
    "choose": "Asks the plan what comes next, and has a route to it checked.",
    "move": "Follows that route.",
    "settle": "Waits for the probe to stop swinging, and verifies the position.",
    "measure": "Takes the reading, verifies the position again, and journals both.",
    "rehome": "Goes by a checked route to where homing ends, and homes again to show lost steps.",
    "pause": "Stands still until the operator goes on.",
    "retreat": "Takes the probe away from the EUT.",
    "wait": "Waits for the operator to change the probe, the EUT or its configuration.",
    "done": "Every reading is in.",
    "stopped": "The operator stopped the run. It can be resumed.",
    "fault": "A device or the disk failed. The run can be resumed.",
}
FINAL = ("done", "stopped", "fault")
ACTIVE = tuple(state for state in STATES if state not in ("idle", *FINAL))


class Transition(NamedTuple):
    """One row of the state table."""

    sources: tuple[str, ...]
    event: str
    destination: str


# fmt: off
TABLE = (
    Transition(("idle",),    "start",      "connect"),
    Transition(("connect",), "distrusted", "home"),
    Transition(("connect",), "trusted",    "choose"),
    Transition(("home",),    "homed",      "choose"),
    Transition(("choose",),  "go",         "move"),
    Transition(("move",),    "arrived",    "settle"),
    Transition(("settle",),  "settled",    "measure"),
    Transition(("measure",), "recorded",   "choose"),
    Transition(("choose",),  "verify",     "rehome"),
    Transition(("rehome",),  "homed",      "choose"),
    Transition(("choose",),  "hold",       "pause"),
    Transition(("pause",),   "go_on",      "choose"),
    Transition(("choose",),  "change",     "retreat"),
    Transition(("choose",),  "finish",     "retreat"),
    Transition(("retreat",), "parked",     "wait"),
    Transition(("wait",),    "go_on",      "choose"),
    Transition(("choose",),  "back",       "choose"),
    Transition(("move",),    "back",       "choose"),
    Transition(("measure",), "back",       "choose"),
    Transition(("wait",),    "back",       "choose"),
    Transition(("retreat",), "ended",      "done"),
    Transition(ACTIVE,       "stop",       "stopped"),
    Transition(ACTIVE,       "fail",       "fault"),
)
# fmt: on


def diagram() -> str:
    """The table as a Mermaid state diagram."""
    lines = ["stateDiagram-v2", "    [*] --> idle", "    state active {"]
    inner = [row for row in TABLE if {*row.sources, row.destination} <= set(ACTIVE)]
    lines += [f"        {row.sources[0]} --> {row.destination}: {row.event}" for row in inner]
    lines.append("    }")
    for row in TABLE:
        if row not in inner:
            source = "active" if row.sources == ACTIVE else row.sources[0]
            lines.append(f"    {source} --> {row.destination}: {row.event}")
    return "\n".join(lines)
