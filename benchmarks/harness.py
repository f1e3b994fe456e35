"""Timing contestants side by side, each at the loosest setting that meets an error."""

import statistics
import time
from collections.abc import Callable, Iterable, Mapping

import numba
import numpy as np

ERROR = 1e-3
CORES = numba.get_num_threads()
Measure = Callable[[], float]  # returns its own cost
Run = Callable[[], np.ndarray]  # returns the first species at the end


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


def fastest(families: Mapping[str, Iterable[tuple[object, Run]]], exact: np.ndarray) -> tuple[str, Measure]:
    """Each family lists its settings, loosest first. The error is the rms distance over the pattern's sd."""
    qualified = []
    for family, settings in families.items():
        for setting, run in settings:
            start = time.perf_counter()
            with np.errstate(all="ignore"):
                error = float(np.sqrt(np.mean((run() - exact) ** 2)) / exact.std())
            seconds = time.perf_counter() - start
            if error <= ERROR:
                qualified.append((seconds, f"{family} {setting}", run))
            if error <= ERROR or 1.25 * seconds > min([entry[0] for entry in qualified], default=np.inf):
                print(f"    tried {family} {setting}: {seconds:.3g} s, error {error:.1e}", flush=True)
                break
    assert qualified, "nothing met the error"
    _, name, run = min(qualified, key=lambda entry: entry[0])
    return name, timed(run)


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
