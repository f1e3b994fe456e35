"""Timing contestants side by side."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping

import numba

import ecomodel.runtime.jit  # noqa: F401 - it shortens the wait of idle threads, which only works before they start

CORES = numba.get_num_threads()
Measure = Callable[[], float]  # returns its own cost


def timed(run: Callable[[], object], per: float = 1.0) -> Measure:
    def measure() -> float:
        start = time.perf_counter()
        run()
        return (time.perf_counter() - start) / per

    return measure


def on_threads(name: str, measure: Measure, counts: Iterable[int] = (1, CORES)) -> dict[str, Measure]:
    def limited(count: int) -> Measure:
        def run() -> float:
            numba.set_num_threads(count)
            try:
                return measure()
            finally:
                numba.set_num_threads(CORES)

        return run

    return {f"{name}, {count} thread(s)": limited(count) for count in sorted(set(counts))}


def side_by_side(title: str, unit: str, contestants: Mapping[str, Measure], rounds: int) -> dict[str, float]:
    """Interleaved. Prints and returns the medians; speeds are relative to the first."""
    costs: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, measure in contestants.items():
            costs[name].append(measure())
    medians = {name: statistics.median(values) for name, values in costs.items()}
    print(title)
    for name, values in costs.items():
        speed = next(iter(medians.values())) / medians[name]
        print(f"  {name:52} {medians[name]:9.3g} {unit} ({min(values):.3g} to {max(values):.3g}) {speed:7.2f} times")
    print(flush=True)
    return medians
