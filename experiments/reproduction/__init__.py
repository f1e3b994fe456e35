"""The papers' results, computed afresh.

To add a system, write a module in `systems/` that defines `SYSTEM`, and name it here.
"""

SYSTEMS = (
    "pursuit",
    "fitness-taxis",
    "prey-taxis",
    "turing-hopf",
    "invasion",
    "mussels",
    "banded-vegetation",
    "daphnia",
)
