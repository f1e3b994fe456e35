"""A model's events as the things that one individual can do, each at a rate of its own."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import sympy as sp

from abm.encounters.layout import BEAR, CHANGE, HUNT, LEAP, LEAVE, QUARREL
from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import LOCAL_EVENTS, PAUSES, RANGES, Movement, Rates, require_handled
from ecomodel.processes.events.feeding import Feeding, FeedingRates
from ecomodel.processes.events.transition import Transition
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.scenario import Scenario

PURPOSE = "a simulation with pairs, handling or interference"


@dataclass(frozen=True)
class Meeting:
    """The density of those whom an event needs as a partner.

    Attributes:
        symbol: What stands for it in the rate.
        species: The partners' species.
        kernel: The range within which they are met. With none, they are met within a cell of the grid.
        searchers_only: Whether a partner has to be searching.
    """

    symbol: sp.Symbol
    species: str
    kernel: Kernel | None
    searchers_only: bool = False


@dataclass(frozen=True)
class Channel:
    """One kind of event of the individuals of one species.

    Attributes:
        key: The scenario key of its rate.
        label: What happens, and the number of the feeding entry or the transition that it belongs to.
        action: What the compiled code does.
        rate: Its rate.
        searching: Whether only a searching individual has that rate.
        gains: The species that gains somebody, if it is made of individuals.
        move: The kernel by which that one is moved.
        meeting: Whom the event needs, if they are individuals.
        pause: For how long the individual then stops searching.
        young: The mean number of young of a kill.
    """

    key: str
    label: tuple[str, int | None]
    action: int
    rate: sp.Expr
    searching: bool = False
    gains: str | None = None
    move: Kernel | None = None
    meeting: Meeting | None = None
    pause: sp.Expr = sp.S.Zero
    young: sp.Expr = sp.S.Zero


def individuals_meet(scenario: Scenario) -> bool:
    """Say whether a scenario's individuals need their events one at a time."""
    return scenario.agents.by_pairs or bool(pausing_species(scenario))


def pausing_species(scenario: Scenario) -> set[str]:
    """Return the species of individuals that can stop searching."""
    return {entry.predator for entry in scenario.feeding if entry.has_pauses} & set(scenario.agents.species)


def channels_of(scenario: Scenario, rates: Rates, name: str, objects: Collection[str], barren: bool) -> list[Channel]:
    """List all that the individuals of a species can do.

    Args:
        scenario: The model.
        rates: Its flows.
        name: The species.
        objects: The species whose members are Mesa agents. They may give themselves rates that the scenario lacks.
        barren: Whether nobody is born, and nobody dies but by being eaten.
    """
    events = (process for process in scenario.processes if not isinstance(process, Movement))
    require_handled(events, PURPOSE, (*LOCAL_EVENTS, *PAUSES, *RANGES))
    species, counted, key = scenario.species[name], scenario.agents.species, f"species.{name}"
    young, found = species.young if species.young in counted else None, []
    birth, death = (sp.S.Zero,) * 2 if barren else (species.birth if young else sp.S.Zero, species.death)
    found.append(Channel(f"{key}.birth", ("birth", None), BEAR, birth, gains=young, move=species.dispersal))
    found.append(Channel(f"{key}.death", ("death", None), LEAVE, death))
    for jumps in species.of_kind(Jumps):
        found.append(Channel(f"{jumps.key}.rate", ("jump", None), LEAP, jumps.rate, gains=name, move=jumps.kernel))
    for meal in rates.feeding:
        entry = meal.feeding
        if entry.predator == name:
            found += _feeding(entry, counted, name in objects, barren)
        elif entry.prey == name and entry.predator not in counted:
            found.append(_eaten_by_a_field(meal, counted, barren))
    found += [_transition(entry, counted) for entry in scenario.transitions if entry.source == name]
    return [channel for channel in found if channel.rate != 0 or name in objects]


def _feeding(entry: Feeding, counted: Collection[str], objects: bool, barren: bool) -> Iterator[Channel]:
    key, kernel = f"{entry.key}.response", entry.kernel if entry.kernel and entry.kernel.sd else None
    prey = Meeting(entry.sensed, entry.prey, kernel) if entry.prey in counted else None
    young = entry.young if entry.young in counted and not barren else None
    joint, response = bool(young) and entry.kills_make_young(counted), entry.while_searching
    efficiency = entry.efficiency if young else sp.S.Zero
    if prey or objects or entry.handling_time != 0:
        label, gains = ("kill", entry.index), young if joint else None
        yield Channel(
            key, label, HUNT, response, entry.has_pauses, gains, entry.dispersal, prey, entry.handling_time, efficiency
        )
    if not joint and not objects:  # An object adds these births to its own.
        label = ("gain", entry.index)
        yield Channel(
            f"{entry.key}.efficiency",
            label,
            BEAR,
            efficiency * response,
            entry.has_pauses,
            young,
            entry.dispersal,
            prey,
        )
    if entry.interference:
        rivals = Meeting(symbol(f"<searchers{entry.index}>"), entry.predator, kernel, searchers_only=True)
        key, rate = f"{entry.key}.interference", entry.interference.rate * rivals.symbol
        yield Channel(key, ("quarrel", entry.index), QUARREL, rate, True, meeting=rivals, pause=entry.interference.time)


def _eaten_by_a_field(meal: FeedingRates, counted: Collection[str], barren: bool) -> Channel:
    entry = meal.feeding
    if entry.kills_make_young(counted) and not barren:
        raise ScenarioError(
            f"{entry.key}.conversion: {PURPOSE} does not cover joint conversion by a predator that is a field. Add "
            f"{entry.predator} to agents.species."
        )
    return Channel(f"{entry.key}.response", ("eaten", entry.index), LEAVE, meal.loss)


def _transition(entry: Transition, counted: Collection[str]) -> Channel:
    target = entry.target if entry.target in counted else None
    return Channel(f"{entry.key}.rate", ("transition", entry.index), CHANGE, entry.rate, gains=target)
