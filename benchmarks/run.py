"""ecobridge beside its peers, interleaved in one run. Needs the extra `bench`, and a machine with nothing else to do.

python benchmarks/run.py [--rounds 3]
"""

import argparse
import platform
import statistics
from collections.abc import Callable

import numba
import pde_case
import walkers_case


def side_by_side(title: str, unit: str, contestants: dict[str, Callable[[], float]], rounds: int) -> None:
    """Each contestant returns its own cost. The first is the peer."""
    costs: dict[str, list[float]] = {name: [] for name in contestants}
    for _ in range(rounds):
        for name, measure in contestants.items():
            costs[name].append(measure())
    peer = statistics.median(next(iter(costs.values())))
    print(f"\n{title}")
    for name, values in costs.items():
        median = statistics.median(values)
        print(f"  {name:46} {median:9.3g} {unit} ({min(values):.3g} to {max(values):.3g})  {peer / median:6.1f} times")


def on_threads(count: int, measure: Callable[[], float]) -> Callable[[], float]:
    def limited() -> float:
        numba.set_num_threads(count)
        return measure()

    return limited


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds, cores = parser.parse_args().rounds, numba.get_num_threads()
    print(f"{platform.machine()}, {cores} cores, Python {platform.python_version()}, numba {numba.__version__}")
    for case in (pde_case, walkers_case):
        numba.set_num_threads(cores)
        (peer_name, peer), (name, ours) = case.peer(), case.ours()
        contestants = {peer_name: on_threads(cores, peer)}
        contestants |= {f"{name}, {count} thread(s)": on_threads(count, ours) for count in sorted({1, cores})}
        side_by_side(case.TITLE, case.UNIT, contestants, rounds)
