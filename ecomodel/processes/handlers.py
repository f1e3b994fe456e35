"""How an engine or analysis finds its handler for a process, and refuses a process for which it has none."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Collection, Iterable
from typing import Any, Generic, TypeVar

from ecomodel.errors import ScenarioError
from ecomodel.processes.base import Process

T = TypeVar("T")
C = TypeVar("C", bound=type)

# The events whose means are wholly described by their flows, each acting in one place. An analysis that works from
# the flows alone covers these.
LOCAL_EVENTS = ("birth", "death", "supply", "feeding", "transition", "offspring", "joint conversion")
# The options that take a predator's time. They change the response in the flows, and also the noise and the memory.
PAUSES = ("handling time", "interference")
# The options and processes that reach over a distance, and so leave a uniform state as local ones would.
RANGES = ("feeding kernel", "near()", "dispersal")


def require_handled(processes: Iterable[Process], purpose: str, handled: Collection[str]) -> None:
    """Refuse, by its key and its kind, any process or option that is not among those `handled`.

    Args:
        processes: The model's processes.
        purpose: The engine or analysis, worded to be the subject of "does not cover".
        handled: Every kind of process and option that it supports. Whatever is added later is refused until listed.
    """
    features = (feature for process in processes for feature in process.features())
    refusals = [f"{one.key}: {purpose} does not cover {one.kind}." for one in features if one.kind not in handled]
    if refusals:
        raise ScenarioError(f"{' '.join(dict.fromkeys(refusals))} It covers {', '.join(handled)}.")


class Registry(Generic[T]):
    """Classes by the kind of process that they stand for. Each file in the given packages registers its own."""

    def __init__(self, *packages: str) -> None:
        self._unread = list(packages)
        self._classes: dict[str, type[T]] = {}

    def register(self, kind: str) -> Callable[[C], C]:
        """A decorator that enters a class under this kind."""

        def enter(entry: C) -> C:
            self._classes[kind] = entry
            return entry

        return enter

    @property
    def classes(self) -> dict[str, type[T]]:
        """Every registered class, by kind. The packages' files are imported on first use."""
        for package in tuple(self._unread):
            for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
                importlib.import_module(f"{package}.{module.name}")
        self._unread = []
        return self._classes

    def require(self, processes: Iterable[Process], purpose: str) -> None:
        """Refuse any process that has no class here, and any option that its class does not list under `options`."""
        for process in processes:
            entry = self.classes.get(process.kind)
            handled = [process.kind, *getattr(entry, "options", ())] if entry else sorted(self.classes)
            require_handled([process], purpose, handled)

    def handlers(self, processes: Collection[Process], purpose: str, *arguments: Any) -> list[T]:
        """Make the handler of each process, from the process and the `arguments`, or refuse as `require` does."""
        self.require(processes, purpose)
        return [self.classes[process.kind](process, *arguments) for process in processes]  # type: ignore[call-arg]


# The kinds of process that are written under [species.X].
SPECIES_PROCESSES: Registry[Process] = Registry("ecomodel.processes.events", "ecomodel.processes.movements")
