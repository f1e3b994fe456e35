"""What wave theory has to say, and what both engines did beside it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bridge import measure_patterns, measure_wake
from bridge.measurements.results import Result
from bridge.measurements.summary import default_smoothing
from continuum.stability.dispersion import Dispersion
from continuum.waves.amplitude_equation import ABSOLUTE, CONVECTIVE, STABLE, AmplitudeEquation
from continuum.waves.branches import Branch
from continuum.waves.invasion import SelectedWave
from continuum.waves.profile import WAVELENGTH, Wavetrain
from continuum.waves.spectrum import Spectrum
from ecomodel import ScenarioError
from ecomodel.runtime.results import warnings_of
from experiments.figures import fields
from experiments.pages.report import Report
from experiments.waves.figures import branches_figure, fronts_figure, selected_figure, wavetrain_figure
from experiments.waves.run import Wavetrains
from experiments.wording import LABELS, estimate, number, pattern_kind, span

_STABILITY_SENTENCES = {
    STABLE: "The invasion leaves a stable wave behind it.",
    CONVECTIVE: "The wave behind the invasion is convectively unstable: disturbances grow, but are carried away.",
    ABSOLUTE: "The wave behind the invasion is absolutely unstable: irregular waves replace it at any fixed place.",
}


def selected_report(found: SelectedWave) -> Report:
    report = Report(
        "The wave that an invasion selects",
        [],
        [],
        [],
        [],
        "To leading order in the distance from the Hopf point. The figure is in the units of the amplitude equation.",
    )
    (report.warnings if found.stability in _STABILITY_SENTENCES else report.findings).extend(found.notes)
    rows = [
        ["at the Hopf point", ""],
        [found.name, number(found.hopf, 7)],
        ["frequency", number(found.hopf_frequency, 6)],
    ]
    if found.alpha is not None and found.beta is not None:
        report.findings.append(f"{_STABILITY_SENTENCES[found.stability]} That holds close to the Hopf point.")
        rows += [[key, number(getattr(found, key), 6)] for key in ("alpha", "beta", "amplitude")]
        if found.frames:
            rows += [
                ["frames with growth", span(found.frames)],
                ["band-width coefficient", number(found.band_width_coefficient)],
            ]
        figure = selected_figure(AmplitudeEquation(found.alpha, found.beta))
        report.figures.append((figure, "How disturbances of the selected wave grow."))
    report.tables.extend([rows] if found.hopf is not None else [])
    rows = [
        ["at the scenario's values", ""],
        *([f"invasion speed of {name}", number(v)] for name, v in found.invasion.items()),
    ]
    if wave := found.wave:
        rows += [
            [key.replace("_", " "), number(getattr(wave, key))]
            for key in ("wavelength", "frequency", "speed", "transition_speed")
        ]
        rows += [[f"amplitude of {name}", number(height)] for name, height in wave.amplitude.items()]
        rows += [["band width for each e-fold", number(wave.band_width)]] * (wave.band_width is not None)
    report.tables.extend([rows] * (len(rows) > 1))
    return report


def _stability_in_words(spectrum: Spectrum) -> str:
    words = []
    for kind, mode, where in (
        (spectrum.stability, spectrum.fastest, "along the wave"),
        (spectrum.break_up, spectrum.fastest_across, "along the crests"),
    ):
        if kind == "unresolved":
            words.append(f"unresolved {where}")
        elif kind == STABLE:
            words.append(f"stable {where}")
        elif kind and mode:
            across = f", wavenumber {number(mode.across, 3)}" * bool(mode.across)
            words.append(f"unstable {where} ({kind}: growth {number(mode.eigenvalue.real, 3)}{across})")
    return ", and ".join(words)


def _branch_finding(branch: Branch) -> str:
    about = "" if branch.name == WAVELENGTH else f"Wavelength {branch.waves[0].wavelength:g}: "
    changes = [
        f"{change['to']} from {branch.name} = {change['value']:.4g} (speed {change['speed']:.3g})"
        for change in branch.changes
    ]
    folds = f" It folds at {', '.join(f'{value:.5g}' for value in branch.folds)}." * bool(branch.folds)
    stability = f"it is {'; '.join([f'{branch.kinds[0]} at {branch.values[0]:.4g}', *changes])}."
    return f"{about}{stability}{folds} At one end {branch.ends[0]}; at the other {branch.ends[1]}."


def wavetrains_report(found: Wavetrains) -> Report:
    findings = [
        f"The wave of length {w.wavelength:g} travels at {w.speed:.6g}. It is {_stability_in_words(s)}."
        for w, s in found.waves
    ]
    figures = [
        (wavetrain_figure(*pair), f"The wave of length {pair[0].wavelength:g}, and its spectrum.")
        for pair in found.waves[:1]
    ]
    if found.branches:
        findings += [_branch_finding(branch) for branch in found.branches]
        figures.insert(
            0,
            (
                branches_figure(found.branches, _small_waves(found.branches)),
                "Where waves exist, and their stability.",
            ),
        )
    method = "Each eigenvalue that decides anything was found again on a finer mesh."
    return Report("Wavetrains", findings or found.notes, found.notes if findings else [], figures, [], method)


def _small_waves(branches: list[Branch]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    if len(branches) < 2 or branches[0].name == WAVELENGTH:
        return None
    every = [value for branch in branches for value in branch.values]
    values = np.linspace(min(every), max(every), 40)
    k = np.linspace(0, 1.15 * math.tau / min(branch.waves[0].wavelength for branch in branches), 120)[1:]
    growth = np.full((len(values), len(k)), np.nan)
    for row, value in enumerate(values.tolist()):
        with contextlib.suppress(ScenarioError):
            growth[row] = Dispersion(branches[0].waves[0].scenario.with_values({branches[0].name: value}))(k).real
    return values, k, growth


def add_invasions(report: Report, found: SelectedWave, results: Mapping[str, Result]) -> dict[str, Any]:
    """Adds the runs to the report, and returns what was measured on each engine."""
    wakes = {engine: measure_wake(result.dataset) for engine, result in results.items()}
    name, wave = wakes["continuum"]["species"], found.wave
    predicted = {"front_speed": found.invasion.get(name)} | {
        key: getattr(wave, key, None) for key in ("wavelength", "frequency")
    }
    rows = [
        [key.replace("_", " "), number(value), *(estimate(wake, key, 3) for wake in wakes.values())]
        for key, value in predicted.items()
    ]
    per_fold = f"{number(wave.band_width, 3)} for each e-fold" if wave and wave.band_width is not None else "–"
    rows.append(["band width", per_fold, *(estimate(wake, "band_width", 3) for wake in wakes.values())])
    report.tables.append([["", "predicted", *map(LABELS.__getitem__, wakes)], *rows])
    if wakes["agents"]["front_speed"] and wakes["continuum"]["front_speed"]:
        lag = 1 - wakes["agents"]["front_speed"] / wakes["continuum"]["front_speed"]
        report.findings.append(
            f"The front of individuals is {abs(lag):.1%} {'slower' if lag > 0 else 'faster'} than the PDE's."
        )
    report.figures.append((fronts_figure(results, name), "The fronts, with a line for each replicate."))
    _add_fields(report, results)
    return wakes


def add_wave_runs(report: Report, wave: Wavetrain, results: Mapping[str, Result]) -> dict[str, Any]:
    lead = next(iter(wave.scenario.species))
    found = {engine: measure_patterns(result.dataset)[lead].to_dict() for engine, result in results.items()}
    rows = [["pattern", "travelling wave", *map(pattern_kind, found.values())]]
    for key, value in (("wavelength", wave.wavelength), ("speed", abs(wave.speed))):
        rows.append([key, number(value), *(estimate(pattern, key) for pattern in found.values())])
    report.tables.append([[f"{lead}, from time.discard on", "computed wave", *map(LABELS.__getitem__, found)], *rows])
    _add_fields(report, results)
    return found


def _add_fields(report: Report, results: Mapping[str, Result]) -> None:
    scenario = results["continuum"].scenario
    width, lead = default_smoothing(scenario), next(iter(scenario.species))
    figure = (
        fields.snapshots_figure(results, width, lead)
        if scenario.domain.dimensions > 1
        else fields.space_time_figure(results, width)
    )
    report.figures.append((figure, "Both engines, on one colour scale."))
    report.warnings.extend(warning for result in results.values() for warning in warnings_of(result.dataset))
