"""Who acts next: a tree of everybody's rates for the chance events, and a heap for the ends of pauses."""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.layout import Agenda, Index, Pool
from abm.kernels.randomness import uniform
from abm.kernels.rows import NONE
from ecomodel.runtime.jit import inlined, inner_loop

BRANCHES = 8


def tree_levels(slots: int) -> np.ndarray:
    """Return where each level of the tree over so many slots starts, and then its length. The last is its root."""
    starts, size = [0], max(slots, 2)
    while size > 1:
        size = -(-size // BRANCHES)
        starts.append(starts[-1] + size * BRANCHES)
    return np.array([*starts, starts[-1] + 1])


@inlined()
def _add_up(agenda: Agenda, level: int, node: int) -> None:
    """Set a node above a level to the sum of its branches. Sums are made afresh, so no round-off builds up."""
    tree, first = agenda.tree, np.uint64(agenda.levels[level] + node * BRANCHES)
    total = 0.0
    for branch in range(BRANCHES):
        total += tree[first + np.uint64(branch)]
    tree[agenda.levels[level + 1] + node] = total


@inner_loop()
def add_up_all(agenda: Agenda, used: int) -> None:
    """Build the tree over the rates of the first so many slots."""
    agenda.tree[used:] = 0.0
    for level in range(len(agenda.levels) - 2):
        used = (used + BRANCHES - 1) // BRANCHES
        for node in range(used):
            _add_up(agenda, level, node)


@inlined()
def add_up_changed(agenda: Agenda, nodes: np.ndarray, count: int) -> None:
    """Bring the tree up to date with the rates of the first `count` slots in `nodes`, which is overwritten."""
    for level in range(len(agenda.levels) - 2):
        parents = 0
        for k in range(count):
            parent = nodes[k] // BRANCHES
            if parents == 0 or nodes[parents - 1] != parent:
                nodes[parents], parents = parent, parents + 1
                _add_up(agenda, level, parent)
        count = parents


@inlined()
def draw_slot(agenda: Agenda) -> Index:
    """Draw a slot in proportion to its rate. The total must be above 0."""
    tree, node = agenda.tree, np.int64(0)
    for level in range(len(agenda.levels) - 3, -1, -1):
        left, first = uniform(agenda.stream) * tree[agenda.levels[level + 1] + node], node * BRANCHES
        for branch in range(first, first + BRANCHES):
            rate = tree[agenda.levels[level] + branch]
            node, left = np.int64(branch) if rate > 0 else node, left - rate
            if left < 0:
                break
    return node


@inner_loop()
def add_pause(pool: Pool, heap: np.ndarray, slot: int) -> None:
    """Enter a slot whose pause is to end at the time in its record."""
    place = pool.counts[at.PAUSES]
    pool.counts[at.PAUSES] += 1
    while place and pool.records[heap[(place - 1) // 2], at.RESUMES] > pool.records[slot, at.RESUMES]:
        heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
    heap[place] = slot


@inlined()
def end_pause(pool: Pool, heap: np.ndarray, before: float) -> Index:
    """Take out and return the slot whose pause ends first, if it does so by the given time. Otherwise return NONE."""
    records = pool.records
    if pool.counts[at.PAUSES] == 0 or records[heap[0], at.RESUMES] > before:
        return np.int64(NONE)
    pool.counts[at.PAUSES] -= 1
    first, count, place = np.int64(heap[0]), pool.counts[at.PAUSES], 0
    last = heap[count]
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and records[heap[child + 1], at.RESUMES] < records[heap[child], at.RESUMES]
        if records[heap[child], at.RESUMES] >= records[last, at.RESUMES]:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return first
