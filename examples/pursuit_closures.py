"""Three kinds of pursuing individual, beside the two PDEs that might describe them.

python examples/pursuit_closures.py        (a minute or two; writes closures.png)
"""

from matplotlib.figure import Figure

from abm import simulate
from bridge import summarise
from continuum import solve
from ecomodel import load

RUNS = {
    "the paper's PDE": (solve, {}),
    "shared velocity": (simulate, {}),
    "own velocity": (simulate, {"agents.velocity": "own"}),
    "own, aligning": (simulate, {"agents.velocity": "own", "agents.alignment": 20}),
    "momentum PDE": (solve, {"species.P.pursuit.closure": "momentum"}),
}

figure = Figure(figsize=(10, 3), layout="constrained")
axes = figure.subplots(1, len(RUNS), sharey=True)
for ax, (label, (engine, changes)) in zip(axes, RUNS.items(), strict=True):
    result = engine(load("pursuit", changes))
    summary = summarise(result)
    print(f"{label:16} Q = {summary['Q']:.4f}", *(f"{end:.4f}" for end in summary.get("Q_interval", [])))
    prey = result.N.isel(replicate=0, missing_dims="ignore").sel(time=slice(440, None))
    image = ax.pcolormesh(prey.x, prey.time, prey, vmin=0, vmax=1)
    ax.set(title=f"{label}\nQ = {summary['Q']:.2f}", xlabel="x")
axes[0].set_ylabel("time")
figure.colorbar(image, ax=axes, label="prey density")
figure.savefig("closures.png", dpi=100)
