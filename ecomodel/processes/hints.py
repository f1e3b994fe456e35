"""Ways of writing a model that give the PDE which the user means, and not the individuals."""

from __future__ import annotations

import itertools
import json
from collections.abc import Collection

import numpy as np
import sympy as sp

from ecomodel.expressions import evaluate, readable, symbol
from ecomodel.processes.model import Model

_SAMPLES = 16


def transition_hints(model: Model, counted: Collection[str]) -> list[str]:
    """Return a hint for each death that is matched by an equal supply of another species.

    Args:
        model: The model.
        counted: The species that are made of individuals. For a field, the two ways of writing are the same.
    """
    generator, domain, hints = np.random.default_rng(0), model.domain, []
    values = {**model.parameters, "t": generator.uniform(0, model.time.end, _SAMPLES)}
    values |= domain.random_places(generator, _SAMPLES)
    values |= {name: np.exp(generator.normal(0, 2, _SAMPLES)) for name in model.species}
    values |= {near.symbol.name: np.exp(generator.normal(0, 2, _SAMPLES)) for near in model.neighbourhoods}

    def equal(first: sp.Expr, second: sp.Expr) -> bool:
        one, other = evaluate(first, values), evaluate(second, values)
        return bool(np.any(one > 0) and np.allclose(one, other, rtol=1e-9, atol=0))

    for source, target in itertools.permutations(counted, 2):
        pairs = itertools.product(_parts(model.species[source].death), _parts(model.species[target].supply))
        if rate := next((death for death, supply in pairs if equal(symbol(source) * death, supply)), None):
            hints.append(
                f"species.{target}.supply equals deaths of {source}. As written, one {source} dies and, by separate "
                f"chance, one new {target} arrives, so their total drifts. If one becomes the other, write in their "
                f"place a [[transition]] with from = {json.dumps(source)}, to = {json.dumps(target)} and the rate "
                f"{readable(rate)}."
            )
    return hints


def _parts(formula: sp.Expr) -> list[sp.Expr]:
    """A formula, and each term of it if it is a sum."""
    return [] if formula == 0 else list(dict.fromkeys([formula, *sp.Add.make_args(formula)]))
