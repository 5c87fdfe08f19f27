"""The only caller of `Stage.move`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from geometry.records import InputError
from motion.spec import StageSpec
from motion.stage import Position, Stage, StageFault, StageInfo
from plans.routing.router import CheckedRoute
from scanner.journal.records import MoveKind

_ROUNDING = 0.006
"""What a controller's report may add to a step, in millimetres or degrees."""
_MAX_OUTSIDE = 10.0
"""Homing may end this far outside the travel, which a rig keeps off the switches."""


class GuardedStage:
    """A stage that moves only along a journaled `CheckedRoute`, from a trusted position."""

    def __init__(
        self,
        driver: Stage,
        spec: StageSpec,
        journal: Callable[[MoveKind, Sequence[Position]], None],
        checkpoint: Callable[[], None],
    ) -> None:
        """`checkpoint` raises if the operator has asked to stop. No move is sent after that."""
        self.driver, self.spec = driver, spec
        self._journal, self._checkpoint = journal, checkpoint
        self._slack = [axis.step + _ROUNDING for axis in spec.axis_list]
        self.at: Position | None = None
        """Where the stage stands. None while that is distrusted."""
        self._under_way = False

    def connect(self) -> StageInfo:
        """Connects. Raises `InputError` if the steps are coarser than the plan has allowed for."""
        info = self.driver.connect()
        for axis, step in zip(self.spec.axis_list, info.steps, strict=True):
            if step is not None and step > axis.step * 1.001:
                raise InputError(
                    f"The controller's {axis.name} axis moves in steps of {step:.6g} {axis.unit}, "
                    f"and the plan allows for {axis.step:g}. Set step_{axis.unit} = {step:.6g} in "
                    f"[stage.axes.{axis.name}]."
                )
        return info

    def trust(self, candidates: Sequence[Position]) -> bool:
        """Takes the position as it is if it is one of those where an earlier process left it."""
        found = self.driver.position()
        if not any(self._same(found, candidate) for candidate in candidates):
            return False
        self._found(found)
        return True

    def home(self) -> None:
        """Homes the stage, and journals where it then stands."""
        self._checkpoint()
        self.at = None
        self._journal("homing", ())
        self.driver.home()
        self._found(self.driver.position())

    def follow(self, route: CheckedRoute) -> None:
        """Journals a route and drives it, verifying each corner."""
        if not isinstance(route, CheckedRoute):
            raise TypeError("the motors follow only a CheckedRoute")
        if self.at is None or not self._same(self.at, route.waypoints[0]):
            raise StageFault("The stage does not stand where its route begins.")
        if len(route.waypoints) == 1:
            return
        self._journal("route", route.waypoints)
        self._under_way = True
        with self._distrust_on_fault():
            for waypoint in route.waypoints[1:]:
                self._checkpoint()
                self.driver.move(waypoint)
                self.at = waypoint
                if waypoint is not route.waypoints[-1]:
                    self.verify()
        self._under_way = False

    def jog(self, target: Position) -> None:
        """A step that the operator makes and watches. No scan calls this."""
        self.verify()
        self._checkpoint()
        self._under_way = True
        with self._distrust_on_fault():
            self.driver.move(target)
        self.at, self._under_way = target, False

    def verify(self) -> Position:
        """The position read back, which must be the one that the stage was sent to."""
        with self._distrust_on_fault():
            found = self.driver.position()
            if self.at is None or not self._same(found, self.at):
                raise StageFault(
                    f"The stage reads {self._in_words(found)}, but was sent to "
                    f"{self._in_words(self.at or ())}. Look for what held it back."
                )
        return found

    def power(self, on: bool) -> None:
        """Holds or releases the motors, if the rig asks for that."""
        if self.spec.motors == "release":
            with self._distrust_on_fault():
                self.driver.power(on)

    def halt(self) -> None:
        """Brakes, and journals where the stage stands or that this is in doubt."""
        found = self.driver.stop()
        if found is None or self.at is None or not (self._under_way or self._same(found, self.at)):
            self.at = None
            self._journal("lost", ())
        else:
            self.at, self._under_way = found, False
            self._journal("found", [found])

    def _found(self, position: Position) -> None:
        if not all(
            axis.travel[0] - _MAX_OUTSIDE <= value <= axis.travel[1] + _MAX_OUTSIDE
            for axis, value in zip(self.spec.axis_list, position, strict=True)
        ):
            raise InputError(
                f"The stage stands at {self._in_words(position)}, which is far outside the rig's "
                "travel. Correct the travel, offset or sign of that axis in [stage.axes]."
            )
        self.at = position
        self._journal("found", [position])

    def _same(self, one: Position, other: Position) -> bool:
        return all(abs(a - b) <= most for a, b, most in zip(one, other, self._slack, strict=True))

    def _in_words(self, position: Position) -> str:
        axes = zip(self.spec.axis_list, position, strict=False)
        return ", ".join(f"{axis.name} = {value:.3f}" for axis, value in axes)

    @contextmanager
    def _distrust_on_fault(self) -> Iterator[None]:
        try:
            yield
        except StageFault:
            self.at = None
            raise
