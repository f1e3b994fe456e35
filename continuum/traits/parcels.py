"""Holds every species of a trait scenario as parcels, measures them, and explains what stops a run."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuum.inspection import check_entries
from continuum.stepping import Stalled
from continuum.stepping.failure import explain_stall
from continuum.traits import cohorts
from continuum.traits.program import AMOUNT, BIRTH, RISK, YOUNG, compile_program
from ecomodel.errors import RunError
from ecomodel.processes.rates import TINY_DENSITY
from ecomodel.runtime.memory import require_memory
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario
from ecomodel.traits.rates import TraitRates, way_out


class Parcels:
    """The state of a trait scenario. `continuum.traits.program` says what a parcel is.

    Args:
        scenario: A scenario with a trait.
        densities: The initial density of each species. Each cell that is not empty starts as a cohort.
        buffers: The number of copies of the state that the time stepper needs.

    Attributes:
        states: An array [buffer, species, row, parcel]. The first buffer holds the present state.
        counts: The number of parcels that each species has.
        rates: Space for the parcels' rates, as an array [species, row, parcel].
        program: The compiled function that computes those rates.
    """

    def __init__(self, scenario: Scenario, densities: Mapping[str, np.ndarray], buffers: int) -> None:
        self.scenario, self.names = scenario, list(scenario.species)
        self._rates = TraitRates(scenario)
        self.program = compile_program(self._rates)
        self.counts = np.ones(len(self.names), np.int64)
        self.states = self.rates = np.zeros((buffers, len(self.names), 3, 1))
        self.make_room(16)
        edges, spacing = scenario.domain.faces(0), scenario.domain.spacing[0]
        for name, density in densities.items():
            size = scenario.species[name].birth_size
            if size is None:
                self.put(name, np.array([[0.0], [0.0], [float(density)]]))
            else:
                cells = np.array([edges[:-1], edges[1:], density * spacing])[:, density > 0]
                self.put(name, np.column_stack([[size, size, 0.0], cells]))

    def make_room(self, room: int) -> None:
        """Enlarge the arrays, if need be, to hold `room` parcels of each species."""
        if room > (had := self.states.shape[3]):
            rows = int(self.program.rows.max())
            # A species with a single parcel never touches the rest of its space, which therefore takes no memory.
            needed = 8 * room * (3 * len(self.states) + rows) * int((self.counts > 1).sum())
            require_memory(needed, "The cohorts and individuals", "Lower domain.cells or agents.scale.")
            kept, self.states = self.states[0], np.zeros((*self.states.shape[:3], room))
            for index, count in enumerate(np.minimum(self.counts, had)):
                self.states[0, index, :, :count] = kept[index, :, :count]
            self.rates = np.zeros((len(self.names), rows, room))

    def of(self, name: str) -> np.ndarray:
        """Return a view of a species' parcels, as [row, parcel]."""
        index = self.names.index(name)
        return self.states[0, index, :, : self.counts[index]]

    def put(self, name: str, parcels: np.ndarray) -> None:
        """Replace a species' parcels by an array [row, parcel]."""
        self.counts[self.names.index(name)] = parcels.shape[1]
        self.make_room(parcels.shape[1] + 16)
        self.of(name)[:] = parcels

    def snapshot(self) -> State:
        """Return the parcels, the size of their arrays and their densities, for a checkpoint."""
        held = {"parcels": {name: self.of(name) for name in self.names}, "room": self.states.shape[3]}
        return held | {"densities": self.densities(), "velocities": {}}

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned."""
        self.make_room(state["room"])  # running out of room restarts a step, so the room affects the run too
        self.counts[:] = [state["parcels"][name].shape[1] for name in self.names]
        for name in self.names:
            self.of(name)[:] = state["parcels"][name]

    def densities(self) -> dict[str, np.ndarray]:
        """Return each species' density on the grid, or its total if it is well mixed."""
        frame = self.frame(0.0)
        return {name: frame[name] for name in self.names}

    def frame(self, t: float) -> Frame:
        """Return what is saved at time t: the densities, the `consumption` and the `birth_rate`."""
        scenario = self.scenario
        arrays = (self.states[0], self.counts, self.rates)
        densities, totals, sums = cohorts.measure(self.program, t, *arrays, scenario.domain.cells[0])
        frame, eaten, born = {}, np.zeros(len(scenario.feeding)), []
        for index, (name, life) in enumerate(self._rates.lives.items()):
            frame[name] = densities[index] if name in scenario.structured else np.array(totals[index])
            eaten[list(life.risks)] = sums[index, RISK : RISK + len(life.risks)]
            born += [sums[index, BIRTH]] * (name in scenario.structured)
        return frame | {"consumption": eaten, "birth_rate": np.array(born)}

    def check(self, t: float) -> None:
        """Raise an error if a formula is undefined for some parcel at time t, or negative where it must not be."""
        scenario = self.scenario
        totals = {name: self.of(name)[AMOUNT].sum() for name in self.names}
        values = {**scenario.parameters, "t": t} | {name: max(total, TINY_DENSITY) for name, total in totals.items()}
        for entry in sorted(scenario.entries, key=lambda entry: entry.signed):
            table, owner, _ = entry.key.split(".")
            if table == "feeding":
                feeding = scenario.feeding[int(owner)]
                owner = feeding.predator if feeding.predator in scenario.structured else feeding.prey
            sizes = self.of(owner)[YOUNG:AMOUNT].ravel()
            state = {name: np.broadcast_to(total, sizes.shape) for name, total in totals.items()}
            place = (lambda i, sizes=sizes: f"x = {sizes[i]:.4g}") if owner in scenario.structured else None
            check_entries([entry], values | {"x": sizes}, state, place)

    def explain(self, stall: Stalled, t: float) -> RunError:
        """Return the error that tells the user why no step could be taken at time t.

        If the cause is an undefined or negative formula, `check` raises its own error instead.
        """
        name = self.names[stall.row]
        if stall.reason in (cohorts.TOO_SMALL, cohorts.TOO_LARGE):
            return RunError(f"At t = {t:.6g}, {way_out(self.scenario, name, stall.reason == cohorts.TOO_LARGE)}")
        self.check(max(t, 1e-300))
        return explain_stall(stall.reason, name, t, self.of(name)[AMOUNT].sum(keepdims=True))
