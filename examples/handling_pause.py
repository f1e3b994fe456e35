"""Predators that pause after each kill, against a PDE with Holling's type II response.

The individuals attack at the rate a·N, and then handle their prey for a time h. That should come to a·N/(1 + a·h·N).

    python examples/handling_pause.py        (about a minute; writes handling-pause.html)
"""

from abm import Individual, simulate
from bridge import compare
from continuum import solve
from ecomodel import Scenario
from experiments import write_report

searching = Scenario(
    title="A handling pause after each kill",
    seed=1,
    parameters={"a": 1.0, "h": 0.5},
    species={
        "N": {"birth": "1 + 0.3*cos(x)", "death": "N/2", "diffusion": 0.2},
        "P": {"diffusion": 0.2},
    },
    feeding=[{"predator": "P", "prey": "N", "response": "a*N", "efficiency": 0}],
    domain={"length": ["pi"], "cells": [12]},
    initial={"N": 1, "P": 0.6},
    time={"end": 30, "save_every": 0.5, "discard": 10},
    agents={"species": ["P"], "scale": 200, "replicates": 4},
)
type_two = searching.with_values({"feeding.0.response": "a*N/(1 + a*h*N)"})


class Handler(Individual):
    busy_until = 0.0

    def response(self, feeding: int) -> float:
        return 0.0 if self.t < self.busy_until else super().response(feeding)

    def on_kill(self, feeding: int) -> None:
        self.busy_until = self.t + self.parameters["h"]
        self.wake_at(self.busy_until)


if __name__ == "__main__":
    individuals, pde = simulate(searching, behaviour={"P": Handler}), solve(type_two)
    print("Against type II:", compare(individuals, pde), sep="\n")
    print("\nAgainst type I:", compare(individuals, solve(searching)).headline, sep="\n")
    print("\nWrote", write_report(individuals, pde, "handling-pause.html"))
