"""One run of either engine, from saved time to saved time, in a form that can be put down and taken up again."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Frame
from ecomodel.scenario import Scenario

# Nested tables of arrays and plain values. docs/formats.md lists the keys.
State = dict[str, Any]
Pause = Callable[[], None]  # called between steps, whenever a snapshot would be whole


def carry_on() -> None:
    """The pause of a run that keeps no checkpoints."""


class Run(Protocol):
    def frame_at(self, t: float, pause: Pause) -> Frame:
        """Run on to time t, and measure."""

    def snapshot(self) -> State:
        """All that decides the rest of the run. Arrays may be views, which the next step overwrites."""

    def restore(self, state: State) -> None: ...


class Journal(Protocol):
    """What one course has done so far."""

    def recall(self) -> tuple[State | None, Iterator[Frame]]:
        """The last snapshot, if any, and the frames that were made before it."""

    def add(self, frame: Frame) -> None: ...

    def offer(self, course: Run, finished: bool = False) -> None:
        """Take a snapshot if one is due."""


class Checkpoints(Protocol):
    def journal(self, scenario: Scenario, replicate: int | None) -> Journal:
        """For a replicate of the individuals or, with None, for the PDE."""


def require_keyable(checkpoints: Checkpoints | None, *others: object) -> None:
    """Checkpoints are found by the scenario, so nothing else may decide the run."""
    if checkpoints and any(others):
        raise ScenarioError("checkpoints: they cannot be used with a `start`, or with a subclass of Individual")


def follow(course: Run, scenario: Scenario, journal: Journal | None) -> Iterator[Frame]:
    """Every saved time of a course: those that the journal has, and then the rest."""
    times = scenario.time.saved_times().tolist()
    if journal is None:
        yield from (course.frame_at(t, carry_on) for t in times)
        return
    state, earlier = journal.recall()
    if state is not None:
        course.restore(state)
    done = 0
    for frame in earlier:
        done += 1
        yield frame
    for t in times[done:]:
        frame = course.frame_at(t, lambda: journal.offer(course))
        journal.add(frame)
        journal.offer(course, finished=t == times[-1])
        yield frame
