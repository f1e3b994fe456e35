"""Takes one population through the compiled step, with the working arrays and the threads that this needs."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import CHUNK, Space, share_out
from abm.kernels.events import NO_ROOM
from abm.kernels.rows import LOGGED_STATE, NONE, Scratch, new_scratch
from abm.kernels.step import COUNT, EVENTS, LOGGED, Turnover, close_gaps, step_chunks
from abm.kernels.tracing.chunks import Trail, new_trail
from abm.senses import SensedValues

_NO_DEPOSIT = np.zeros(0)


class Stepper:
    """Steps the columns of one species' array.

    Args:
        space: The habitat.
        sensed: What the species senses.
        absorbs: Whether the habitat can lose individuals.

    Attributes:
        room: How many individuals a chunk may hold during its step.
    """

    def __init__(self, space: Space, sensed: SensedValues, absorbs: bool) -> None:
        self._space, self._sensed, self._turns_over = space, sensed, absorbs or sensed.rows.causes != NONE
        self._height = max(rows.stop for rows in sensed.state.values())
        self._passes_on = np.array([cause in sensed.destinations for cause in range(sensed.rows.cause_count)])
        self.room = CHUNK * 5 // 4 if self._turns_over else CHUNK
        self._working: dict[int, tuple[Scratch, Trail | None, np.ndarray]] = {}  # for each thread
        self._tallies = np.zeros((0, EVENTS), np.int64)
        self._overflow = self._log = np.zeros((0, 0, 0))

    def begin(self, chunks: int, entries: int) -> None:
        """Get ready for a step of so many chunks, in a population whose tally has so many entries."""
        if self._turns_over:
            self._tallies = np.empty((chunks, EVENTS + entries), np.int64)
            self._tallies[:, COUNT] = NO_ROOM
            if chunks > len(self._overflow):
                self._overflow, self._log = self._new_lists(chunks * 9 // 8)

    def _new_lists(self, chunks: int) -> tuple[np.ndarray, np.ndarray]:
        logged = self.room if self._sensed.destinations else 0
        overflow = np.empty((chunks, self.room - CHUNK, self._height))
        return overflow, np.empty((chunks, logged, LOGGED_STATE + self._height))

    def widen(self) -> None:
        """Double the room, and keep what has come of the chunks that had enough."""
        self.room, self._working = 2 * self.room, {}
        wider = self._new_lists(len(self._tallies))
        for new, old in zip(wider, (self._overflow, self._log), strict=True):
            new[:, : old.shape[1]] = old[: len(new)]
        self._overflow, self._log = wider

    def step(self, rows: np.ndarray, job: tuple, since: np.ndarray, parts: np.ndarray | None, tally: np.ndarray) -> int:
        """Step the chunks that have not been stepped since `begin`.

        Args:
            rows, job, since: As for `step_chunks`.
            parts: A deposit for each thread to add the individuals to, if any.
            tally: The population's count of events, which is added to.

        Returns:
            The new count, or NO_ROOM if the step has to be taken up again after `widen`.
        """
        space, sensed, first, count = self._space, self._sensed, job[0], job[1]

        def step_range(thread: int, low: int, high: int) -> None:
            scratch, trail, work = self._working.get(thread) or self._equip(thread)
            turnover = None
            if self._turns_over:
                turnover = Turnover(work, self._overflow, self._tallies, self._passes_on, self._log)
            deposit = _NO_DEPOSIT if parts is None else parts[thread]
            step_chunks(
                space, sensed.rows, sensed.ahead, rows, job, since, scratch, trail, turnover, deposit, low, high
            )

        share_out(step_range, count - first, None if parts is None else len(parts))
        return close_gaps(rows, first, self._overflow, self._tallies, tally) if self._turns_over else count

    def _equip(self, thread: int) -> tuple[Scratch, Trail | None, np.ndarray]:
        axes = len(self._space.length)
        trail = new_trail(axes, self.room) if self._sensed.rows.traced else None
        self._working[thread] = new_scratch(axes, self.room), trail, np.zeros((self._height, self.room))
        return self._working[thread]

    def logged(self) -> np.ndarray | None:
        """Return the events of the last step that bring another population somebody, as [event, column], if any."""
        lengths = self._tallies[:, LOGGED].tolist()
        return np.concatenate([self._log[k, :length] for k, length in enumerate(lengths)]) if any(lengths) else None
