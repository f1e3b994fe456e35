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
    """Do nothing. This is the pause of a run that keeps no checkpoints."""


class Run(Protocol):
    """One solution of the PDE, or one replicate of the individuals."""

    def frame_at(self, t: float, pause: Pause) -> Frame:
        """Run on to time t, calling `pause` between steps, and return every variable's value there."""

    def snapshot(self) -> State:
        """Return all that decides the rest of the run. Arrays may be views, which the next step overwrites."""

    def restore(self, state: State) -> None:
        """Go back to a snapshot."""


class Journal(Protocol):
    """The checkpoint of one run: its latest snapshot, and the frames that it has made."""

    def recall(self) -> tuple[State | None, Iterator[Frame]]:
        """Return the last snapshot, if any, and the frames that were made before it."""

    def add(self, frame: Frame) -> None:
        """Keep the frame of one more saved time."""

    def offer(self, run: Run, finished: bool = False) -> None:
        """Take a snapshot if one is due."""


class Checkpoints(Protocol):
    """A place that keeps the journals of many runs."""

    def journal(self, scenario: Scenario, replicate: int | None) -> Journal:
        """Return the journal of a replicate of the individuals or, with None, that of the PDE."""


def require_keyable(checkpoints: Checkpoints | None, *others: object) -> None:
    """Refuse checkpoints beside any of the `others`. They are found by the scenario, which must decide the run."""
    if checkpoints and any(others):
        raise ScenarioError("checkpoints: they cannot be used with a `start`, or with a subclass of Individual")


def follow(run: Run, scenario: Scenario, journal: Journal | None) -> Iterator[Frame]:
    """Yield the frame of every saved time of a run: those that the journal has, and then the rest."""
    times = scenario.time.saved_times().tolist()
    if journal is None:
        yield from (run.frame_at(t, carry_on) for t in times)
        return
    state, earlier = journal.recall()
    if state is not None:
        run.restore(state)
    done = 0
    for frame in earlier:
        done += 1
        yield frame
    for t in times[done:]:
        frame = run.frame_at(t, lambda: journal.offer(run))
        journal.add(frame)
        journal.offer(run, finished=t == times[-1])
        yield frame
