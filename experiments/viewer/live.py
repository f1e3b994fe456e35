"""Both engines in step, as one Mesa model. Whatever goes wrong becomes a message, and what still runs goes on."""

from __future__ import annotations

import contextlib
import logging
import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import mesa

from abm.replicate import replicate_of
from bridge.measurements.modes import modes_of
from bridge.measurements.results import on_the_grid
from bridge.measurements.summary import default_smoothing
from continuum import linear_stability
from continuum.solver import solution_of
from continuum.stability.analysis import Stability
from ecomodel import RunError, Scenario, ScenarioError
from ecomodel.initial import initial_densities
from experiments.figures.moment import Moment, dots_of
from experiments.viewer.sliders import Sliders

# Each browser tab has threads of its own, and some of numba's thread pools abort if two of those enter at once.
_COMPUTING = threading.Lock()
_PROBLEM_PREFIXES = {
    "scenario": "These values cannot be used",
    "theory": "There is no dispersion curve",
    "continuum": "The PDE cannot run",
    "agents": "The individuals cannot run",
    "curve": "The dispersion curve cannot be drawn",
    "picture": "The densities cannot be drawn",
}


class _Superseded(Exception):
    """A slider has moved, or Reset was pressed."""


class LiveRun(mesa.Model):
    """The PDE and replicate 0, at the sliders' values. Making one costs nothing; `predict` and `start` do the work.

    Each `step()` goes to the next saved time. `problems` holds a sentence for each part that has failed. `running`
    stays true even then, so that Mesa's Play button works once a slider has mended it.
    """

    def __init__(self, sliders: Sliders) -> None:
        super().__init__(rng=0)
        sliders.runs_requested += 1
        self._sliders, self._run_number = sliders, sliders.runs_requested
        self.ecology: Scenario | None = None
        self.stability: Stability | None = None
        self.moment: Moment | None = None
        self.problems: dict[str, str] = {}
        self.counts: dict[str, int] = {}
        self.warnings: list[str] = []
        self.started = False
        self._engines: dict[str, Any] = {}  # each a `Run`
        self._ahead: list[float] = []  # the saved times to come, the next one last
        self._stepping = threading.Lock()

    @property
    def wanted(self) -> bool:
        return self._run_number == self._sliders.runs_requested and not self._sliders.closed

    @property
    def ended(self) -> bool:
        return self.started and bool(self._engines) and not self._ahead

    def predict(self) -> None:
        with self._attempt("scenario"):
            self.ecology = self._sliders.scenario()
        if self.ecology:
            with self._attempt("theory"):
                self.stability = linear_stability(self.ecology)

    def start(self) -> None:
        if scenario := self.ecology:
            with self._attempt("scenario"):
                densities = initial_densities(scenario)
                self._modes = modes_of(scenario)
                self._filters = [self._modes.filter(default_smoothing(scenario), cloud) for cloud in (False, True)]
                self._ahead = scenario.time.saved_times().tolist()[::-1]
            if self._ahead:
                with self._attempt("continuum"):
                    self._engines["continuum"] = solution_of(scenario, densities)
                with self._attempt("agents"):
                    self._engines["agents"] = replicate_of(scenario, 0)
                self._advance(scenario)
        self.started = True

    def step(self) -> None:
        with self._stepping:
            if self.started and self.ecology and self._engines and self._ahead:
                self._advance(self.ecology)
        self.running = not self._sliders.closed  # or Mesa's loop would outlive its page

    def _advance(self, scenario: Scenario) -> None:
        t, densities, dots, counts = self._ahead[-1], {}, {}, {}
        for key, engine in list(self._engines.items()):
            with self._attempt(key):
                frame = engine.frame_at(t, self._pause)
                fields = {name: on_the_grid(scenario, name, frame[name]) for name in scenario.species}
                clouded: tuple[str, ...] = ()
                if key == "agents":
                    dots = {name: dots_of(group.positions, scenario) for name, group in engine.populations.items()}
                    counts = {name: group.count for name, group in engine.populations.items()}
                else:  # which also gets the blur that depositing gives individuals, as in a comparison
                    self.warnings = engine.findings()["warnings"]
                    clouded = () if scenario.domain.trait else scenario.agents.species
                densities[key] = {
                    name: scenario.domain.masked(self._modes.smooth(u, self._filters[name in clouded]), math.nan)
                    for name, u in fields.items()
                }
        self._ahead.pop()
        if densities and self.wanted:
            self.moment, self.counts = Moment(t, densities, dots), counts

    def _pause(self) -> None:
        """Between an engine's small steps: let other tabs compute, and give up if nobody is waiting for this."""
        _COMPUTING.release()
        time.sleep(0)
        _COMPUTING.acquire()
        if not self.wanted:
            raise _Superseded

    @contextlib.contextmanager
    def _attempt(self, part: str) -> Iterator[None]:
        with self.reporting(part), _COMPUTING:
            yield

    @contextlib.contextmanager
    def reporting(self, part: str) -> Iterator[None]:
        """Turns an error into one of the `problems`."""
        try:
            yield
        except _Superseded:
            self._engines.clear()
        except Exception as error:
            expected = isinstance(error, ScenarioError | RunError)
            if not expected:
                logging.getLogger(__name__).exception(_PROBLEM_PREFIXES[part])
            self._engines.pop(part, None)
            self.problems = self.problems | {part: f"{_PROBLEM_PREFIXES[part]}: {error if expected else repr(error)}"}
