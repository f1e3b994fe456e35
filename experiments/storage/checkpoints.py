"""Checkpoints on disk: for each run, its latest state, and the frames that it had made by then."""

from __future__ import annotations

import math
import os
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import Run, State
from ecomodel.scenario import Scenario
from experiments.storage.files import explaining_write_errors, read_state, reporting_damage, write_state
from experiments.storage.keys import run_key

CHECKPOINT_SECONDS = 5.0
_RUN_PER_WRITE = 30  # a large state is written less often, so that writing takes no more than a thirtieth of the time
_BUFFER_BYTES = 8_000_000


class CheckpointFolder:
    """A folder of checkpoints, from which an interrupted run can resume.

    Give it to `solve` or `simulate` as `checkpoints`, and the same call goes on from where it was cut off. Each
    checkpoint belongs to one scenario and seed, so any number of different runs can share a folder. They stay until
    `clear` is called.

    Args:
        path: The folder. It is made when it is first needed.
        every: The seconds between checkpoints; longer if a state is slow to write. One is also taken at the end of each
            replicate.

    Raises:
        ScenarioError: If `every` is not positive.
    """

    def __init__(self, path: str | os.PathLike[str], every: float = CHECKPOINT_SECONDS) -> None:
        if not every > 0:
            raise ScenarioError(f"the time between checkpoints must be a positive number of seconds, not {every:g}")
        self.path, self.every = Path(path).absolute(), every

    def journal(self, scenario: Scenario, replicate: int | None) -> FileJournal:
        """Open the checkpoints of one run. The engines call this.

        Args:
            scenario: The scenario that is being run.
            replicate: The replicate's number, or None for the PDE.

        Returns:
            The journal in which that run stores its state and frames.
        """
        return FileJournal(self.path / run_key(scenario.to_dict(), replicate), self.every)

    def holds(self, scenario: Scenario, replicates: Iterable[int | None] | None = None) -> bool:
        """Look for checkpoints of a scenario.

        Args:
            scenario: The scenario that was run.
            replicates: The numbers of the replicates, with None for the PDE. By default, the PDE and every replicate.

        Returns:
            Whether any of those runs has a checkpoint.
        """
        return any((folder / "state.npz").exists() for folder in self._folders(scenario, replicates))

    def clear(self, scenario: Scenario, replicates: Iterable[int | None] | None = None) -> None:
        """Delete the checkpoints of a scenario.

        Args:
            scenario: The scenario that was run.
            replicates: The numbers of the replicates, with None for the PDE. By default, the PDE and every replicate.
        """
        for folder in self._folders(scenario, replicates):
            discard(folder)

    def _folders(self, scenario: Scenario, replicates: Iterable[int | None] | None) -> Iterator[Path]:
        tables = scenario.to_dict()
        for replicate in (None, *range(scenario.agents.replicates)) if replicates is None else replicates:
            yield self.path / run_key(tables, replicate)


def discard(folder: Path) -> None:
    """The state goes first, since frames without one are ignored."""
    (folder / "state.npz").unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


class FileJournal:
    """Frames are appended as plain doubles. The state says how many of them count, so a torn end does no harm."""

    def __init__(self, folder: Path, every: float, keep_finished: bool = True) -> None:
        self._state_path, self._frames_path = folder / "state.npz", folder / "frames.bin"
        self._every, self._keep_finished = every, keep_finished
        self._due = time.monotonic() + every
        self._shapes: dict[str, list[int]] = {}
        self._count = self._crc = self._written = 0
        self._buffer = bytearray()

    def recall(self) -> tuple[State | None, Iterator[Frame]]:
        if not self._state_path.exists():
            return None, iter(())
        remedy = f"Delete {self._state_path.parent} to start that run afresh."
        stored = read_state(self._state_path, remedy)
        self._shapes, self._count, self._crc = (stored["frames"][key] for key in ("shapes", "count", "crc32"))
        with reporting_damage(self._frames_path, remedy):
            crc = 0
            for block in self._blocks():
                crc, self._written = zlib.crc32(block, crc), self._written + len(block)
            if crc != self._crc:
                raise ValueError("its checksum does not match")
        return stored["course"], map(self._unpack, self._blocks())

    def _blocks(self) -> Iterator[bytes]:
        size = 8 * sum(map(math.prod, self._shapes.values()))
        with self._frames_path.open("rb") as file:
            yield from (file.read(size) for _ in range(self._count))

    def _unpack(self, block: bytes) -> Frame:
        parts = np.split(np.frombuffer(block, "<f8"), np.cumsum([*map(math.prod, self._shapes.values())])[:-1])
        return {name: part.reshape(shape) for (name, shape), part in zip(self._shapes.items(), parts, strict=True)}

    def add(self, frame: Frame) -> None:
        self._shapes = self._shapes or {name: list(np.shape(values)) for name, values in frame.items()}
        block = b"".join(np.asarray(frame[name], "<f8").tobytes() for name in self._shapes)
        self._buffer += block
        self._count, self._crc = self._count + 1, zlib.crc32(block, self._crc)
        if len(self._buffer) > _BUFFER_BYTES:
            self._append(durably=False)

    def _append(self, durably: bool) -> None:
        with explaining_write_errors(self._frames_path):
            self._frames_path.parent.mkdir(parents=True, exist_ok=True)
            with self._frames_path.open("ab") as file:
                file.truncate(self._written)
                file.write(self._buffer)
                if durably:
                    file.flush()
                    os.fsync(file.fileno())
        self._written += len(self._buffer)
        self._buffer.clear()

    def offer(self, run: Run, finished: bool = False) -> None:
        if (began := time.monotonic()) < self._due and not (finished and self._keep_finished):
            return
        self._append(durably=True)
        frames = {"shapes": self._shapes, "count": self._count, "crc32": self._crc}
        write_state(self._state_path, {"course": run.snapshot(), "frames": frames})
        self._due = time.monotonic() + max(self._every, _RUN_PER_WRITE * (time.monotonic() - began))
