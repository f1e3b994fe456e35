"""Which runs a sweep consists of, and in what order a chained one takes them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ecomodel import Scenario, ScenarioError
from ecomodel.errors import suggestion
from ecomodel.expressions import names_in
from ecomodel.habitat.maps.stored import store_maps
from ecomodel.head_count import head_count
from ecomodel.scenario.overrides import assign
from ecomodel.scenario.scenario import plain_tables
from ecomodel.uniform.conservation import conserved_species
from experiments.storage.keys import run_key

MAX_RUNS = 100_000
ENGINES = {"continuum": ("continuum",), "agents": ("agents",), "both": ("continuum", "agents")}
_POINTS_CHECKED = 200  # points that are checked for a valid one before any is run


@dataclass(frozen=True)
class ExtraMeasurement:
    """Further measurements of each result. Stored runs are found by `name`, which must change if the function does."""

    name: str
    function: Callable[[xr.Dataset], dict[str, Any]]


@dataclass(frozen=True, slots=True)
class PlannedRun:
    values: tuple[Any, ...]  # of the varied names
    replicate: int | None  # None for the PDE
    direction: str | None  # in a chain: "up" or "down"
    chain_position: int  # how many runs of its chain come before it
    key: str

    @property
    def engine(self) -> str:
        return "continuum" if self.replicate is None else "agents"


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class SweepPlan:
    """`chains` holds every run. A sweep that is not chained has chains of one."""

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Collection[Any]],
        engine: str = "continuum",
        chained: bool = False,
        measure: ExtraMeasurement | None = None,
    ) -> None:
        if engine not in ENGINES:
            raise ScenarioError(f"engine: there is no '{engine}'. {suggestion(engine, ENGINES)}")
        self.scenario, self.engines, self.chained, self.measure = scenario, ENGINES[engine], chained, measure
        self._replicates: list[int | None] = [None] * ("continuum" in self.engines)
        self._replicates += range(scenario.agents.replicates * ("agents" in self.engines))
        self._maps: dict[tuple[str, ...], Any] = {}
        self._require_within_run_limit(vary)
        self.vary = {name: _checked_values(name, values) for name, values in vary.items()}
        if chained:
            self._require_chainable()
        self._require_a_valid_point()
        self.chains = list(self._chains())

    def tables(self, values: tuple[Any, ...]) -> dict[str, Any]:
        tables = self.scenario.to_dict()
        for name, value in zip(self.vary, values, strict=True):
            assign(tables, name, plain_tables(value))
        # A map that is varied is read here, once, so that its runs are keyed by its content and need no file.
        if paths := tuple(repr(v) for name, v in zip(self.vary, values, strict=True) if name.split(".")[0] == "maps"):
            if paths not in self._maps:
                store_maps(tables, self.scenario.folder)
                self._maps[paths] = tables["maps"]
            tables["maps"] = self._maps[paths]
        return tables

    @property
    def runs(self) -> Iterator[PlannedRun]:
        """In the table's order: by point and then by engine and replicate, or chain by chain."""
        return itertools.chain.from_iterable(self.chains)

    @property
    def warnings(self) -> list[str]:
        scenario, name = self.scenario, next(iter(self.vary), "")
        starts = [species for species, formula in scenario.initial.items() if name in names_in(formula)]
        if (
            not (self.chained and starts)
            or scenario.keys_that_use(name)
            or set(starts) & set(conserved_species(scenario))
        ):
            return []
        return [
            f"{name} sets the initial density of {starts[0]}, which is not conserved, so that has no effect after a "
            "chain's first run."
        ]

    def _chains(self) -> Iterator[list[PlannedRun]]:
        context = [self.measure.name] if self.measure else []
        if not self.chained:
            for values in itertools.product(*self.vary.values()):
                tables = self.tables(values)
                yield from ([PlannedRun(values, r, None, 0, run_key(tables, r, *context))] for r in self._replicates)
            return
        along, *across = self.vary.values()
        out, back = ("up", "down") if along[0] < along[-1] else ("down", "up")
        route = [(value, out) for value in along] + [(value, back) for value in reversed(along)]
        for fixed, replicate in itertools.product(itertools.product(*across), self._replicates):
            chain: list[PlannedRun] = []
            for chain_position, (value, direction) in enumerate(route):
                key = run_key(self.tables((value, *fixed)), replicate, *context, chain[-1].key if chain else "chain")
                chain.append(PlannedRun((value, *fixed), replicate, direction, chain_position, key))
            yield chain

    def _require_within_run_limit(self, vary: Mapping[str, Collection[Any]]) -> None:
        for name, values in vary.items():
            if isinstance(values, str) or not isinstance(values, Collection):
                raise ScenarioError(f"vary: {name} needs a list of values, not {values!r}")
        require_within_run_limit([len(values) for values in vary.values()], len(self._replicates) * (1 + self.chained))

    def _require_chainable(self) -> None:
        name, along = next(iter(self.vary.items()), ("nothing", []))
        steps = np.diff(along) if all(map(is_number, along)) else np.zeros(0)
        if not (len(steps) and ((steps > 0).all() or (steps < 0).all())):
            raise ScenarioError(
                f"a chain follows the first varied name ({name}), which needs numbers that rise or fall"
            )
        if name == "seed" or name.startswith(("domain.cells", "initial")):
            raise ScenarioError(f"a chain cannot follow {name}, since each run takes over the last one's final state")

    def _require_a_valid_point(self) -> None:
        """A bad value becomes a failed row, but a mistake that spoils every run is bad input."""
        lists = list(self.vary.values())
        spread = (tuple(v[i * len(v) // _POINTS_CHECKED] for v in lists) for i in range(_POINTS_CHECKED))
        errors = []
        for values in itertools.chain(
            itertools.islice(itertools.product(*lists), _POINTS_CHECKED), spread, [tuple(v[-1] for v in lists)]
        ):
            try:
                scenario = Scenario(**self.tables(values))
                if "agents" in self.engines:
                    head_count(scenario, dict.fromkeys(scenario.species, np.zeros(1)))
                return
            except ScenarioError as error:
                errors.append(error)
        raise errors[0]


def require_within_run_limit(counts: list[int], runs_per_point: int) -> None:
    if (total := math.prod(counts) * runs_per_point) > MAX_RUNS:
        each = f", with {runs_per_point:,} runs at each" * (runs_per_point > 1)
        raise ScenarioError(
            f"this sweep has {total:,} runs ({' × '.join(f'{count:,}' for count in counts)} values{each}), past the "
            f"limit of {MAX_RUNS:,}. Use fewer values or replicates."
        )


def _checked_values(name: str, given: Collection[Any]) -> list[Any]:
    values = [plain_tables(value) for value in given]
    if name == "agents.replicates":
        raise ScenarioError("vary: agents.replicates cannot be varied, since each replicate is a row. Set it instead.")
    if not values:
        raise ScenarioError(f"vary: {name} has no values")
    if any(value is None or (is_number(value) and not math.isfinite(value)) for value in values):
        raise ScenarioError(f"vary: {name} has a value that is missing or not finite")
    if len({value if is_number(value) else repr(value) for value in values}) < len(values):
        raise ScenarioError(f"vary: {name} has the same value twice")
    return values
