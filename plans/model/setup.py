"""The physical set-up in which a batch is read. Changing it takes the operator."""

from collections.abc import Iterable

from geometry.records import Record
from plans.model.eut import Configuration, Placement


class Setup(Record):
    """How the EUT and the probes are arranged."""

    configuration: Configuration
    placement: Placement
    mounted: tuple[str, ...]
    by_hand: bool = False
    eut_on: bool = True
    turn: int | None = None
    """Which of its three directions the operator has given a single element, if that matters."""

    @property
    def arrangement(self) -> "Setup":
        """The same set-up without what moves nothing: the EUT's power and the element's turn."""
        return self.model_copy(update={"turn": None, "eut_on": True})

    @property
    def identity(self) -> str:
        """The arrangement without its prompts, which a later release may word differently."""
        prompts = {"configuration": {"prompt"}, "placement": {"prompt"}}
        return self.arrangement.model_dump_json(exclude=prompts)

    def steps_from(self, before: "Setup | None", *, several_mounts: bool) -> list[str]:
        """What the operator must do to get here; from a set-up that is not known, if None."""
        steps = []
        if before is None or before.placement != self.placement:
            as_first = "Stand the EUT as the job describes it." if before else ""
            steps.append(self.placement.prompt or as_first)
        if (before is None or before.configuration != self.configuration) and (
            name := self.configuration.name
        ):
            steps.append(f'Set up the configuration "{name}". {self.configuration.prompt}'.strip())
        hands_change = before is not None and before.by_hand != self.by_hand
        if hands_change or (before.mounted != self.mounted if before else several_mounts):
            which = " and ".join(f'"{name}"' for name in self.mounted)
            where = "in your hand" if self.by_hand else "on the stage, and no other"
            steps.append(f"Have the {'probes' if self.mounted[1:] else 'probe'} {which} {where}.")
        if self.eut_on != (before is None or before.eut_on):
            steps.append(f"Switch the EUT {'on' if self.eut_on else 'off'}.")
        if self.turn is not None and (steps or before is None or before.turn != self.turn):
            direction = ("x", "y", "z (the shaft)")[self.turn]
            steps.append(
                f"Turn the probe's element along the head's {direction}, keeping its centre."
            )
        return [step for step in steps if step]


def in_working_order(setups: Iterable[Setup]) -> list[Setup]:
    """The set-ups in the order that needs the fewest changes, with work by hand last.

    Each level runs back and forth, so that as a rule one thing changes at a time.
    """

    def ordered(group: list[Setup], keys: tuple[str, ...], before: Setup | None) -> list[Setup]:
        if not keys:
            return group
        values = list(dict.fromkeys(getattr(setup, keys[0]) for setup in group))
        if before is not None:
            values.sort(key=lambda value: value != getattr(before, keys[0]))
        done: list[Setup] = []
        for value in values:
            same = [setup for setup in group if getattr(setup, keys[0]) == value]
            done += ordered(same, keys[1:], done[-1] if done else before)
        return done

    distinct = sorted(dict.fromkeys(setups), key=lambda setup: setup.by_hand)
    return ordered(distinct, ("by_hand", "mounted", "placement", "configuration"), None)
