"""Guards against sums over pairs whose work grows with the square of the population."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from abm.encounters.compiled.neighbours import work_of_sums
from abm.encounters.layout import FULLEST, Bins, Pool, Rulebook
from abm.encounters.plan import Plan, reach_of
from ecomodel.errors import RunError, ScenarioError, WorkloadWarning
from ecomodel.scenario import limits

_SECONDS_A_PAIR = 1e-8
_MANY_NEIGHBOURS, _MANY_PAIRS = 1000, 3e7  # looked at by each individual, and by all of them, before there is a warning
_MOST_IMAGES = 1e5
_SAMPLES = 32
_REMEDY = (
    'Narrow the kernel or lower agents.scale. With so many neighbours, agents.sensing = "grid" gives nearly the same.'
)


class WorkloadWatch:
    """Estimates the work of the sums each time before they are made, warns once if it is large, and refuses too much.

    Attributes:
        passes: About how many times the rest of the run will go through all the pairs, if that is known.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._warned, self.passes = plan, False, 0.0
        domain, self._widths = plan.scenario.domain, []
        for one, key in plan.sums.items():
            reach = reach_of(one.kernel)
            self._widths.append(widths := [2 * reach / length for length in domain.length])
            sides = zip(widths, domain.unfolded().edges, strict=True)
            images = math.prod(width + 2 for width, edge in sides if not edge.absorbs)
            if images > _MOST_IMAGES:
                raise ScenarioError(
                    f"{key}: its kernel reaches {reach:.3g}, across {images:.2g} images of the habitat, "
                    f"and the limit for pairs is {_MOST_IMAGES:,.0f}. {_REMEDY}"
                )

    def check(self, pool: Pool, bins: Bins, book: Rulebook, counts: Sequence[int], t: float) -> None:
        """Look at the pool as it has just been sorted, given the `counts` of the species."""
        plan, layout, most = self._plan, dict(zip(self._plan.names, bins.layout.tolist(), strict=True)), 0.0
        count = dict(zip(plan.names, counts, strict=True))
        for one, widths in zip(plan.sums, self._widths, strict=True):
            own = layout[one.source]
            in_reach = math.prod(width * across + 2 for width, across in zip(widths, own, strict=False))
            most += count[one.viewer] * own[FULLEST] * in_reach
        if most < _MANY_PAIRS:  # even if every bin were as full as the fullest
            return
        work = work_of_sums(pool, bins, book.kernels, book.sums, _SAMPLES)
        worst, key = list(plan.sums.items())[int(np.argmax(work))]
        each, pairs = work.max() / max(count[worst.viewer], 1), work.sum()
        finding = (
            f"{key}: at t = {t:.4g}, each {worst.viewer} has about {each:.2g} {worst.source} in or near its kernel, so "
            f"one pass over all pairs looks at {pairs:.2g}"
        )
        if pairs > limits.MAX_PAIRS:
            raise (RunError if t else ScenarioError)(f"{finding}, and the limit is {limits.MAX_PAIRS:.2g}. {_REMEDY}")
        if each > _MANY_NEIGHBOURS and pairs > _MANY_PAIRS and not self._warned and self.passes:
            self._warned, seconds = True, pairs * _SECONDS_A_PAIR
            wait = (
                f"That takes about {seconds:.1g} s, and the rest of each replicate about {seconds * self.passes:,.0f} s"
            )
            warnings.warn(f"{finding}. {wait}. {_REMEDY}", WorkloadWarning, stacklevel=2)
