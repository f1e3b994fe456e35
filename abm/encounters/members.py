"""Encounters in which some individuals are Mesa agents, whose own methods give their rates and hear of their events.

Python then takes each event in turn. An agent acts on itself as an object, and its slot in the pool follows.
"""

from __future__ import annotations

import collections
import heapq
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from abm.encounters import layout as at
from abm.encounters.channels import Channel
from abm.encounters.compiled import events
from abm.encounters.compiled.rates import evaluate_slots, refresh
from abm.encounters.engine import Encounters
from abm.individual import Individual
from abm.kernels.rows import NONE
from abm.populations.census import Census, seen_from
from abm.populations.dispersal import displacements
from abm.populations.objects import Herd
from ecomodel.errors import RunError

_EVENTS_AT_A_STRETCH = 20_000


class _PoolCensus(Census):
    """Searches the pool, which has everybody as they stand at the present event."""

    def __init__(self, encounters: MemberEncounters) -> None:
        super().__init__(encounters.plan.scenario.domain, dict.fromkeys(encounters.plan.names))
        self._encounters = encounters
        self._sorted: Any = None

    def _candidates(self, place: list[float], radius: float, name: str) -> Iterator[tuple[Any, Individual | None]]:
        owner, pool, axes = self._encounters, self._encounters.pool, len(place)
        tree = self._sorted = self._sorted or self._tree(pool.records[:axes, : owner.sorted].T)
        slots = np.r_[tree.query_ball_point(place, radius, return_sorted=True), owner.sorted : pool.counts[at.USED]]
        slots = slots.astype(int)
        for slot in slots[(pool.status[slots] != at.GONE) & (pool.species[slots] == owner.plan.names.index(name))]:
            yield pool.records[:axes, slot], owner.members.get(slot)


class MemberEncounters(Encounters):
    """`Encounters` for a Mesa `model` with agents. `members` has the agent in each slot that holds one."""

    def __init__(self, model: Any, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model, self._domain, self._margin = model, self.plan.scenario.domain, 4096
        self._herds = {one.name: one for one in self.populations if isinstance(one, Herd)}

    def load(self, now: float, formula_time: float, end: float, key: int = 0) -> None:
        super().load(now, formula_time, end, key)
        pool, first, self.members = self.pool, 0, dict[int, Individual]()
        for one in self.populations:
            if isinstance(one, Herd):
                self.members |= dict(zip(pool.order[first : first + one.count].tolist(), one.members, strict=True))
            first += one.count
        self._rates: dict[int, list[float]] = {}
        self._alarms: list[tuple[float, int]] = []
        self._newcomers: list[Individual] = []
        self._model.census = _PoolCensus(self)
        pool.marked[: len(self.members)], pool.counts[at.MARKED] = list(self.members), len(self.members)
        self._refresh()

    def total_rates(self, t: float) -> np.ndarray:
        totals = super().total_rates(t)
        totals[self.book.own_rates] = 0.0
        for slot, rates in self._rates.items():
            totals[self.pool.species[slot], : len(rates)] += rates
        self._model.take_census()
        return totals

    def store(self) -> None:
        super().store()
        everybody = dict.fromkeys([*(one for herd in self._herds.values() for one in herd.members), *self._newcomers])
        for herd in self._herds.values():
            herd.members = [member for member in everybody if member._herd is herd]
            herd.take_stock()
        self._model.take_census()

    def _refresh(self) -> None:
        """Have the agents in the marked slots sense again, and bring all the marked rates up to date."""
        pool, now = self.pool, float(self.agenda.clock[at.NOW])
        slots = [slot for slot in pool.marked[: pool.counts[at.MARKED]].tolist() if slot in self.members]
        values = (
            evaluate_slots(pool, self.book, self.agenda.clock[at.FORMULA_TIME], np.array(slots, np.int64)).tolist()
            if slots
            else []
        )
        for slot, own in zip(slots, values, strict=True):
            member = self.members[slot]
            channels = self.plan.channels[member.species]
            member.t, member._met = now, self._met(channels, own)
            member._look()
            searching = pool.status[slot] == at.SEARCHING
            rates = {
                c.label: _own_rate(member, c, rate, searching) for c, rate in zip(channels, own[at.RATE], strict=False)
            }
            self.agenda.ceilings[slot] = self._herds[member.species].checked_total(member, rates)
            self._rates[slot] = list(rates.values())
            if now < member._alarm < math.inf:
                heapq.heappush(self._alarms, (member._alarm, slot))
        refresh(pool, self.agenda, self.book)

    @staticmethod
    def _met(channels: list[Channel], values: list[list[float]]) -> dict[str, Any]:
        """Return the fields of an agent's surroundings that the values of its formulas give."""
        met: dict[str, Any] = collections.defaultdict(dict)
        for channel, rate, young in zip(channels, values[at.RATE], values[at.YOUNG], strict=False):
            event, entry = channel.label
            if entry is None:
                met[event] = rate
            elif event != "quarrel":
                met[{"kill": "response", "eaten": "predation"}.get(event, event)][entry] = rate
            if event == "kill":
                met["young_per_kill" if channel.gains else "efficiency"][entry] = young
        return met

    def _stretch(self) -> int:
        until = float(self.agenda.clock[at.END])
        pool, agenda, world = self.pool, self.agenda, (self.pool, self.bins, self.agenda, self.book)
        for _ in range(_EVENTS_AT_A_STRETCH):
            if not events.can_go_on(pool, self.slots):
                break
            alarm = self._alarms[0][0] if self._alarms else math.inf
            slot = events.next_actor(*world, min(until, alarm))
            if slot == events.TIME_IS_UP and alarm >= until:
                return events.FINISHED
            if slot == events.TIME_IS_UP:
                pool.marked[0], pool.counts[at.MARKED] = heapq.heappop(self._alarms)[1], 1
            elif slot in self.members:
                self._agent_acts(slot, float(agenda.clock[at.NOW]))
            elif slot != events.PAUSE_ENDED:
                self._array_acts(slot)
            self._refresh()
        return events.UNFINISHED

    def _partner(self, slot: int, index: int, channel: Channel) -> int:
        """Draw whom a slot meets. An agent that has lowered its `predation` in `sense` gets away in proportion."""
        crowd = evaluate_slots(self.pool, self.book, self.agenda.clock[at.FORMULA_TIME], np.array([slot]))[
            0, at.CROWD, index
        ]
        partner = events.find_partner(self.pool, self.bins, self.agenda, self.book, self.space, slot, index, crowd)
        if (prey := self.members.get(partner)) is None or channel.action != at.HUNT:
            return partner
        if not self._is_there(prey):
            self._vacate(partner)
            return NONE
        if type(prey).sense is Individual.sense:
            return partner
        herd, entry = self._herds[prey.species], int(channel.label[1] or 0)
        usual = herd.surroundings(prey)
        usual.predation[entry] = 1.0
        prey.t = float(self.agenda.clock[at.NOW])
        if not 0 <= (chance := prey.sense(usual).predation.get(entry, 0.0)) <= 1:
            herd.refuse(
                prey, "raised its `predation` in `sense`. Where predators draw their victims, it can only lower it."
            )
        return partner if self._rng.random() < chance else NONE

    def _array_acts(self, slot: int) -> None:
        pool, first = self.pool, int(self.pool.counts[at.USED])
        if (index := events.choose_channel(pool, self.agenda, self.book, slot)) == NONE:
            return
        channel = self.plan.channels[self.plan.names[pool.species[slot]]][index]
        partner = self._partner(slot, index, channel)
        if not events.act(pool, self.bins, self.agenda, self.book, self.space, slot, index, partner):
            raise RunError(f"{channel.key}: one kill makes more young than a run with agents has room for.")
        if channel.action == at.HUNT and (prey := self.members.pop(partner, None)):
            prey.alive = False
            prey.remove()
        for new in range(first, pool.counts[at.USED]):
            if herd := self._herds.get(self.plan.names[pool.species[new]]):
                member = self.members[new] = herd.kind(
                    self._model, herd, pool.records[: self._domain.dimensions, new].tolist()
                )
                if herd.velocities is not None:
                    member.velocity = pool.records[self.first_column["velocities"] :, new][
                        : len(member.position)
                    ].tolist()
                member._resumes = float(pool.records[at.RESUMES, new])
                self._newcomers.append(member)

    def _agent_acts(self, slot: int, now: float) -> None:
        member, rates = self.members[slot], self._rates[slot]
        if not self._is_there(member):
            return self._vacate(slot)
        herd, member.t = self._herds[member.species], now
        index = member.random.choices(range(len(rates)), rates)[0]
        channel = self.plan.channels[herd.name][index]
        (event, entry), partner = channel.label, self._partner(slot, index, channel)
        if channel.meeting and partner == NONE:
            return None
        if event == "birth":
            self._bear(member, 1)
        elif event == "jump":
            member.leap(herd.draw_jump())
        elif event in ("kill", "quarrel"):
            pause = evaluate_slots(self.pool, self.book, self.agenda.clock[at.FORMULA_TIME], np.array([slot]))[
                0, at.PAUSE, index
            ]
            member._resumes = now + pause * (self._rng.exponential() if event == "quarrel" else 1.0)
            if event == "kill":
                self._kill(member, channel, self.book.channels[self.pool.species[slot], index], partner)
        else:
            herd.bury(member, event, entry)
            if channel.gains and member.alive:
                self._herds[channel.gains].adopt(member)
                member._look()
                member.on_transition(herd.name)
        self._vacate(slot)
        return self._place(member)

    def _kill(self, member: Individual, channel: Channel, rule: np.ndarray, partner: int) -> None:
        entry, victim = int(channel.label[1] or 0), None
        if channel.meeting:
            place, prey = self.pool.records[: len(member.position), partner], self.members.get(partner)
            victim = seen_from(member.position, self._domain, channel.meeting.species, place, prey)
            self.book.tallies[rule[at.PARTNER], rule[at.TALLY]] += 1
            self._vacate(partner)
            if prey:
                prey.alive = False
                prey.remove()
        member._tell_of_kill(entry, victim)
        if channel.gains:
            mean = self._herds[member.species].checked_brood(member, entry)
            self._bear(member, math.floor(mean + self._rng.random()))

    def _bear(self, parent: Individual, count: int) -> None:
        dispersal = self.plan.scenario.species[parent.species].dispersal
        for _ in range(count):
            child = self._herds[parent.species].child_of(parent)
            self._herds[child.species].count_births(1)
            self._newcomers.append(child)
            if dispersal:
                child.leap(displacements(dispersal, 1, self._rng)[0].tolist())
            self._place(child)

    def _is_there(self, member: Individual) -> bool:
        return bool(member.alive) and member in self._model.agents

    def _vacate(self, slot: int) -> None:
        self.members.pop(slot, None)
        events.set_status(self.pool, self.bins, self.book, slot, at.GONE)

    def _place(self, member: Individual) -> None:
        """Give an agent a new slot. If there is none, the pool is about to be sorted afresh, and it gets one then."""
        slot, records = int(self.pool.counts[at.USED]), self.pool.records
        if self._is_there(member) and slot < len(self.pool.species):
            self._herds[member.species].check_state(member)
            records[:, slot] = 0.0
            records[: len(member.position), slot], records[at.RESUMES, slot] = member.position, member._resumes
            self.members[slot] = member
            events.enter(
                self.pool, self.bins, self.agenda, self.book, self.space, self.plan.names.index(member.species)
            )


def _own_rate(member: Individual, channel: Channel, usual: float, searching: bool) -> float:
    """Return the rate that an agent's own methods give one of its channels."""
    (event, entry), here = channel.label, member.here
    if entry is None:
        return member.birth_rate() if event == "birth" else member.death_rate() if event == "death" else here.jump
    if event == "kill":
        return member.response(entry) if searching or not channel.searching else 0.0
    tables: Mapping[str, Any] = {
        "transition": member.transition_rate,
        "eaten": lambda key: here.predation.get(key, 0.0),
    }
    return tables[event](entry) if event in tables else usual
