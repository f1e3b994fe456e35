"""ecobridge beside its peers, interleaved in one run. Needs the extra `bench`, and a machine with nothing else to do.

python benchmarks/run.py [CASE ...] [--rounds 3]        (all cases take about half an hour)
"""

import argparse
import platform

import encounters
import fields
import habitats
import individuals
import numba
import resources
import runners
import sweeps
import true_errors

CASES = {
    case.__name__.replace("_", "-"): case
    for case in (
        *(true_errors.turing_hopf, true_errors.mussels, true_errors.pursuit_2d, true_errors.fitness_taxis),
        *(true_errors.py_pde, fields.right_hand_side),
        *(fields.threads, individuals.pursuers, individuals.breeders, encounters.encounters, habitats.habitats),
        runners.runners,
        *(resources.memory, resources.scaling, resources.bandwidth, resources.start_up, resources.first_compare),
        sweeps.sweeps,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    cores = numba.get_num_threads()
    print(f"{platform.machine()}, {cores} cores, Python {platform.python_version()}, numba {numba.__version__}\n")
    for name in arguments.cases or CASES:
        CASES[name](arguments.rounds)
