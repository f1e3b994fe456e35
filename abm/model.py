"""The Mesa model: some species as individuals, the rest as fields."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.base import ScenarioModel, Source
from abm.encounters import notes, pace
from abm.encounters.channels import individuals_meet, pausing_species
from abm.encounters.engine import Encounters
from abm.encounters.members import MemberEncounters
from abm.encounters.plan import Plan
from abm.individual import Individual
from abm.kernels.own_share import OwnShare
from abm.populations.arrays import Overcrowded, Population
from abm.populations.census import Census
from abm.populations.community import Community
from abm.populations.objects import MAX_MEMBERS, Herd
from abm.senses import Senses
from abm.time_step import REVIEW_EVERY, StepChooser
from continuum.fields import Fields
from continuum.roles import Roles
from ecomodel.errors import RunError, ScenarioError, suggestion
from ecomodel.processes import Rates
from ecomodel.processes.events.feeding import effort_name
from ecomodel.runtime.runs import Pause
from ecomodel.scenario import Scenario, limits

# Fields are pushed about by the individuals' noise, which dwarfs an error of this size.
_FIELD_TOLERANCE_FACTOR = 10
_SETTLES = 1.0  # a field's own rate times the step


class Ecosystem(ScenarioModel):
    """One replicate of a scenario. Each `step()` advances to the next saved time, in as many small steps as needed.

    Args:
        scenario: A `Scenario`, a catalogue name or a path.
        rng: A seed or a generator. With none, this is replicate 0 of the scenario's own seed.
        behaviour: A subclass of `Individual` for each species whose members are to be Mesa agents, in `agents`. So are
            the classes that those turn into or bear. The others live in arrays.
        seed: Another name for `rng`, which some versions of `mesa.batch_run` use.
        **values: Parameters or dotted keys, so that `mesa.batch_run` can vary them.

    Attributes:
        ecology: The scenario.
        t: The model's time.
        populations: The individuals of each species.
        datacollector: Gathers t, each species' mean density and the number of each kind of individual.
    """

    _breeding = True

    def __init__(
        self,
        scenario: Source,
        rng: Any = None,
        *,
        behaviour: Mapping[str, type[Individual]] | None = None,
        seed: int | None = None,
        **values: Any,
    ) -> None:
        super().__init__(scenario, rng, seed, values)
        scenario, settings = self.ecology, self.ecology.agents
        if scenario.domain.trait:
            raise ScenarioError("domain.trait: individuals with a trait live in an abm.TraitEcosystem")
        self.small_steps = self.individuals_made = 0
        start = {name: scenario.domain.masked(density) for name, density in self._initial_densities().items()}
        counts = self._count_heads(start)
        self._per_individual = 1 / ((settings.scale or 0) * scenario.domain.cell_volume)
        behaviour = _with_later_classes(scenario, behaviour or {})
        roles = dataclasses.replace(_roles(scenario, behaviour, counts), barren=not self._breeding)
        tolerance = min(_FIELD_TOLERANCE_FACTOR * scenario.solver.tolerance, 1.0)
        self._fields = Fields(scenario, start, tolerance, roles)
        self._fields.inspector.check(self._fields.densities(), 0.0)
        plan = Plan(scenario, behaviour) if individuals_meet(scenario) else None
        amend = plan.take_over if plan else self._add_needs
        self._senses = Senses(scenario, self._fields, self._per_individual, behaviour, amend)
        feeds_back, sensed = plan is None or pace.follows_densities_on_grid(plan), self._senses.of.values()
        self._reads_grid = feeds_back or any(len(one.slots) for one in sensed)
        self._only_walks, self._walk_owed = all(one.rows.walks_only for one in sensed), 0.0
        self._chooser = StepChooser(scenario, self._senses, self._per_individual, feeds_back)
        own = [near for near in scenario.neighbourhoods if near.own_share in self._senses.terms.density and feeds_back]
        self._own_shares = {near: OwnShare(near.kernel, self._senses.program.grid, scenario.borders) for near in own}
        self._last_dt, self._dt, self._review_in = math.inf, settings.dt or 0.0, 0
        self.take_census()
        for name, count in counts.items():
            movements = [rule for rule in self._senses.rules if rule.process in scenario.species[name].movements]
            arguments = (scenario, name, self._senses.of[name], movements, self._limit, self.rng)
            population = Herd(self, behaviour[name], *arguments) if name in behaviour else Population(*arguments)
            self.populations[name] = population
            population.add(start[name], count)
        self._community = Community(scenario, self.populations, self.rng)
        self._herds = [population for population in self.populations.values() if isinstance(population, Herd)]
        self.take_census()
        self._encounters: Encounters | None = None
        if plan:
            parts = (plan, self._senses, self.populations, self._limit, self.rng)
            self._encounters = MemberEncounters(self, *parts) if behaviour else Encounters(*parts)
        for population in self.populations.values():
            population.deposits_in_step = not (plan or self._herds)
        self._look_round()
        if self._herds:  # how hard they hunt depends on what they sense, so they look round before it is deposited
            self._senses.look_ahead(0.0)
            for herd in self._herds:
                herd.look_round()
            self._look_round()
        self._start_collecting()
        if plan:
            self._resolving = self._encounter_paces()[0]

    def _add_needs(self, terms: Any, needs: Mapping[str, Any]) -> None:
        """Let a subclass add to what the individuals in arrays sense and carry."""

    def sensing(self) -> dict[str, Any]:
        """Describe how the individuals sense each other: its `kind` and, for pairs, what `notes.sensing_of` gives."""
        by_pairs = self._encounters and self.ecology.agents.by_pairs
        return notes.sensing_of(self._encounters.plan) if self._encounters and by_pairs else {"kind": "grid"}

    def cautions(self) -> list[str]:
        """Return the warnings about that, as far as they can be told from the start."""
        scenario, dt = self.ecology, self.ecology.agents.dt
        if self._encounters and scenario.agents.by_pairs:
            found = list(notes.pair_warnings(self._encounters.plan))
            if dt and min(dt, scenario.time.save_every) * self._resolving > 2:
                found.append(
                    f"agents.dt = {dt:.3g} does not resolve the kernels: individuals can pass each other within a "
                    f"step. Leave it out, or give at most {1 / self._resolving:.2g}."
                )
            return found
        if not notes.senses_itself_over_a_range(scenario):
            return []
        means = {name: scenario.amount(name, density) for name, density in self.densities().items()}
        return list(notes.own_share_warnings(scenario, means, settled=True))

    def _encounter_paces(self) -> tuple[float, ...]:
        return pace.steps_per_time(self._encounters, self.densities(), self.t) if self._encounters else ()

    def take_census(self) -> None:
        """Have `Individual.neighbours` look afresh at where everybody is."""
        self.census = Census(self.ecology.domain, self.populations)

    def _look_round(self) -> None:
        self._deposit()
        self._senses.sense(self.t)

    def densities(self) -> dict[str, np.ndarray]:
        """Return every species on the grid, the individuals as deposited, as views that the next step overwrites."""
        return {name: values for name, values in self._on_grid().items() if name in self.ecology.species}

    def _on_grid(self) -> dict[str, np.ndarray]:
        """The densities, and any hunting efforts and own shares."""
        return {name: self._senses.program.get(array) for name, array in self._senses.terms.density.items()}

    def consumption(self) -> np.ndarray:
        """Return for each feeding entry the rate at which prey are now eaten per volume, as a mean over the domain."""
        return self._feeding()[0]

    def _feeding(self) -> tuple[np.ndarray, np.ndarray]:
        """The consumption, and the meetings of predators with prey. Those are nan unless they are summed over pairs."""
        eaten = self._fields.inspector.consumption(self._on_grid(), self.t)
        meetings = np.full(len(eaten), np.nan)
        for entry, by_pairs in (self._encounters.feeding(self.t) if self._encounters else {}).items():
            eaten[entry], meetings[entry] = by_pairs
        return eaten, meetings

    def _run_until(self, until: float, pause: Pause) -> None:
        try:
            while self.t < until:
                self._small_step(until)
                pause()
        except Overcrowded as crowd:
            raise RunError(f"At t = {self.t:.6g}, {crowd}") from None
        except (ValueError, TypeError, IndexError):
            for herd in self._herds:  # if a member's state is to blame, say so
                herd.check_members()
            raise

    def _small_step(self, until: float) -> None:
        """Individuals move in the fields as foreseen for mid-step. Fields then step in their mean deposit.

        A field that settles within a step would so lag by half of it. It gets the old deposit and then the new.
        """
        if self._review_in <= 0:
            self._dt, self._review_in = self._chooser.choose(self.populations, self.densities(), self.t), REVIEW_EVERY
            if self._encounters and not self.ecology.agents.dt:
                self._dt = 1 / max(1 / self._dt, *self._encounter_paces())
            if self._dt < self.ecology.time.end / limits.MAX_STEPS:
                self._fail(f"the individuals would need steps of {self._dt:.3g}")
        # There is no past to extrapolate from at first, so steps start short, and at most double.
        longest = min(self._dt, 2 * self._last_dt) if self.small_steps else min(self._dt, until) / 16
        pieces = math.ceil((until - self.t) / longest * (1 - 1e-9))
        dt = (until - self.t) / pieces
        if not self._senses.look_ahead(dt / (2 * self._last_dt)):
            self._fail("a rate is not finite")
        # Where the grid bears on nothing, it is only needed to save the densities and to review the step.
        needs_grid = self._reads_grid or pieces == 1 or self._review_in <= 1
        if self._encounters:
            self._community.advance(self.t - self._walk_owed, self._walk_owed + dt / 2)
            self._encounters.advance(self.t, dt)
            # If nobody looks in between, the second half of a plain random walk joins the next step's first half.
            self._walk_owed = dt / 2 if self._only_walks and not needs_grid else 0.0
            if not self._walk_owed:
                self._community.advance(self.t + dt / 2, dt / 2)
        else:
            self._community.advance(self.t, dt)
        halfway, self.t, self._last_dt = self.t + dt / 2, until if pieces == 1 else self.t + dt, dt
        if self._herds:
            self._step_members()
        self._review_in, self.small_steps = self._review_in - 1, self.small_steps + 1
        self.cubed_steps += dt**3
        if needs_grid:
            self._step_grid(halfway, dt)

    def _step_grid(self, halfway: float, dt: float) -> None:
        """Deposit the individuals, bring the fields up to their time, and work out what is sensed."""
        in_halves = dt * self._chooser.field_rate > _SETTLES
        if in_halves:
            self._show_deposits()
            self._fields.advance(halfway)
        self._deposit(just_stepped=True)
        if in_halves:
            self._show_deposits()
        self._fields.advance(self.t)
        self._senses.sense(self.t)

    def _step_members(self) -> None:
        """Call every living member's own `step`, and take in the births, deaths and moves that come of it."""
        agents = self.agents
        self.take_census()
        for member in [member for herd in self._herds for member in herd.members]:
            if member.alive and member in agents:
                member.step()
        for herd in self._herds:
            herd.take_stock()
        if len(agents) > sum(herd.count for herd in self._herds):
            for herd in self._herds:
                herd.take_in_strays()
        self.take_census()

    def _show_deposits(self) -> None:
        """Give the fields the individuals as they were last deposited."""
        senses, fields = self._senses, self._fields
        for name in (*self.populations, *(senses.terms.density.keys() - self.ecology.species.keys())):
            fields.program.flat(fields.terms.density[name])[:] = senses.program.flat(senses.terms.density[name])

    def _deposit(self, just_stepped: bool = False) -> None:
        """Put the individuals on the grid for their own senses, and the mean of that and the last for the fields."""
        senses, fields = self._senses, self._fields
        deposits = {name: population.deposit(just_stepped) for name, population in self.populations.items()}
        for index in fields.terms.roles.efforts:
            deposits[effort_name(index)] = self.populations[self.ecology.feeding[index].predator].deposit_effort(
                index, self.t
            )
        for near, own in self._own_shares.items():
            one = self.populations[near.species]
            deposits[near.own_share] = own.of(one.rows_for(one.count), one.count, deposits[near.species])
        for name, deposit in deposits.items():
            sensed = senses.program.flat(senses.terms.density[name])
            mean = fields.program.flat(fields.terms.density[name])
            mean[:] = sensed
            np.multiply(deposit, self._per_individual, out=sensed)
            if self.ecology.domain.absorbs:
                senses.program.fill(senses.terms.density[name])
            mean += sensed
            mean *= 0.5

    def _fail(self, symptom: str) -> None:
        self._fields.inspector.check(self._on_grid(), max(self.t, 1e-300))
        peaks = {name: density.max() for name, density in self.densities().items()}
        densest = max(peaks, key=peaks.__getitem__)
        raise RunError(
            f"At t = {self.t:.6g}, {symptom}; {densest} peaks at {peaks[densest]:.3g}. Look for a blow-up, or for a "
            "rate that divides by a density which the individuals can bring to 0. agents.dt fixes the step."
        )


def _with_later_classes(scenario: Scenario, behaviour: Mapping[str, type[Individual]]) -> dict[str, type[Individual]]:
    """Add plain `Individual` for each class that an object can turn into or bear, so that none loses its identity."""
    found, flows = dict(behaviour), [flow for flow in Rates(scenario).flows if flow.adds in scenario.agents.species]
    while later := [str(flow.adds) for flow in flows if flow.subject in found and flow.adds not in found]:
        found |= dict.fromkeys(later, Individual)
    return found


def _roles(scenario: Scenario, behaviour: Mapping[str, type[Individual]], counts: Mapping[str, int]) -> Roles:
    settings = scenario.agents
    for name, kind in behaviour.items():
        if name not in settings.species:
            raise ScenarioError(f"behaviour: '{name}' is not in agents.species. {suggestion(name, settings.species)}")
        if not (isinstance(kind, type) and issubclass(kind, Individual)):
            raise ScenarioError(f"behaviour: {name} needs a subclass of abm.Individual, not {kind!r}")
        if counts[name] > (most := settings.max_individuals or MAX_MEMBERS):
            raise ScenarioError(f"agents.scale: {counts[name]:,} objects of {name} are past the limit of {most:,}")
    pursuers = tuple(name for name in settings.species if scenario.species[name].pursuit)
    varied = {*behaviour, *pausing_species(scenario)}
    efforts = tuple(index for index, feeding in enumerate(scenario.feeding) if feeding.predator in varied)
    return Roles(settings.species, pursuers if settings.velocity == "own" else (), efforts)
