"""The page: Mesa's viewer and its buttons, with sliders that act at once and pictures of both engines."""

from __future__ import annotations

import base64
import time
from collections.abc import Callable

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import force_update, update_counter

from ecomodel import Scenario
from experiments.figures.moment import MOST_DOTS
from experiments.viewer.live import LiveRun
from experiments.viewer.pictures import Pictures
from experiments.viewer.sliders import SCALE, Sliders

SHOWN: list[Scenario] = []  # Solara imports this module by name, so the server leaves its one scenario here
_SETTLE_SECONDS = 0.15  # a slider that is being dragged starts no run
# Mesa's own sliders wait for Reset and tell nobody when they move, so their card is empty, and hidden with the next.
# So is its Use Threads, which would only skip pictures.
_CSS = """
.v-navigation-drawer .v-card ~ .v-card:not(.parameter-sliders) { display: none; }
.v-navigation-drawer .v-input--checkbox { visibility: hidden; height: 12px; margin: 0; }
div:has(> .parameter-sliders) { display: flex; flex-direction: column; }
.parameter-sliders { order: 1; }
.v-navigation-drawer .v-card__title { padding-top: 8px; padding-bottom: 0; }
.parameter-slider .v-text-field { flex: 0 0 7.5em; }
.pictures img { width: 100%; max-width: 1120px; background: white; }
.pictures .v-alert { margin: 0; overflow-wrap: anywhere; }
"""


@solara.component
def Page() -> None:
    (scenario,) = SHOWN
    sliders = solara.use_memo(lambda: Sliders(scenario), [])
    run = solara.use_reactive(solara.use_memo(lambda: LiveRun(sliders), []))
    solara.use_effect(lambda: sliders.close, [])  # when the tab closes or the server stops

    def change(key: str, value: float | str) -> None:
        sliders.set(key, value)
        run.value = LiveRun(sliders)

    title = scenario.title or "ecobridge"
    with solara.Div():
        solara.Title(title)
        solara.Style(_CSS)
        SolaraViz(run, model_params={"sliders": sliders}, name=title, play_interval=21)
        with solara.Sidebar(), solara.Card("Parameters", classes=["parameter-sliders"]):
            for key, value in sliders.values.items():
                ParameterSlider(key, value, sliders.positions[key], change)
        Display(run.value)


@solara.component
def ParameterSlider(
    name: str, value: float | str, positions: list[float], change: Callable[[str, float | str], None]
) -> None:
    """A slider, and a box for any value between or beyond its positions."""
    text = value if isinstance(value, str) else f"{value:.9g}"
    nearest = (
        0 if isinstance(value, str) else min(range(len(positions)), key=lambda index: abs(positions[index] - value))
    )

    def slide(index: int) -> None:
        if index != nearest:  # the slider also reports when it has followed the box
            change(name, positions[index])

    def enter(typed: str) -> None:
        if typed != text:
            change(name, typed)

    with solara.Row(classes=["parameter-slider"], style={"align-items": "center"}):
        solara.InputText("individuals (scale)" if name == SCALE else name, text, on_value=enter)
        solara.v.Slider(v_model=nearest, on_v_model=slide, min=0, max=len(positions) - 1, hide_details=True)


@solara.component
def Display(run: LiveRun) -> None:
    update_counter.get()
    pictures = solara.use_memo(Pictures, [])

    def begin() -> None:
        time.sleep(_SETTLE_SECONDS)
        for stage in (run.predict, run.start):
            if run.wanted:
                stage()
                force_update()

    solara.use_thread(begin, [run], intrusive_cancel=False)
    pictures.update(run)
    with solara.Column(classes=["pictures"], gap="4px"):
        for part, problem in run.problems.items():
            if part != "theory":
                solara.Error(problem, dense=True)
        solara.Text(_status(run), classes=["status"])
        _picture(pictures.moment, "The individuals, their density and the PDE")
        for warning in run.warnings:
            solara.Warning(warning, dense=True)
        if run.stability:
            solara.Text(" ".join(["Linear theory.", run.stability.description, *run.stability.notes]))
        elif "theory" in run.problems:
            solara.Info(run.problems["theory"], dense=True)
        _picture(pictures.dispersion, "The dispersion curve")


def _picture(content: bytes | None, description: str) -> None:
    if content:
        source = "data:image/png;base64," + base64.b64encode(content).decode()
        solara.v.Html(tag="img", attributes={"src": source, "alt": description}).key(description)


def _status(run: LiveRun) -> str:
    if not run.started:
        return "Starting. A new model is compiled first, which can take a minute."
    if not run.moment:
        return "Change a value to start again."
    counts = ", ".join(f"{count:,} individuals of {name}" for name, count in run.counts.items())
    sample = " The dots are a sample." * any(count > MOST_DOTS for count in run.counts.values())
    end = " The run has ended; Reset starts it again." * run.ended
    return f"At t = {run.moment.t:.6g}: {counts or 'the PDE alone'}.{sample}{end}"
