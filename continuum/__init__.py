"""The PDE: its solver, its linear theory and its travelling waves."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from continuum.solver import solve
    from continuum.stability.analysis import equilibria, linear_stability
    from continuum.stability.diagrams import stability_diagram
    from continuum.stability.generalized import GeneralizedModel
    from continuum.stability.lyapunov import lyapunov_functional
    from continuum.stability.thresholds import find_threshold
    from continuum.waves.amplitude_equation import AmplitudeEquation
    from continuum.waves.branches import follow_wave
    from continuum.waves.invasion import selected_wave, wave_map
    from continuum.waves.spectrum import wave_spectrum
    from continuum.waves.starts import wavetrain

__all__ = [
    "AmplitudeEquation",
    "GeneralizedModel",
    "equilibria",
    "find_threshold",
    "follow_wave",
    "linear_stability",
    "lyapunov_functional",
    "selected_wave",
    "solve",
    "stability_diagram",
    "wave_map",
    "wave_spectrum",
    "wavetrain",
]
__getattr__ = on_first_use(
    __name__,
    {
        "solver": "solve",
        "stability.analysis": "equilibria linear_stability",
        "stability.diagrams": "stability_diagram",
        "stability.generalized": "GeneralizedModel",
        "stability.lyapunov": "lyapunov_functional",
        "stability.thresholds": "find_threshold",
        "waves.amplitude_equation": "AmplitudeEquation",
        "waves.branches": "follow_wave",
        "waves.invasion": "selected_wave wave_map",
        "waves.spectrum": "wave_spectrum",
        "waves.starts": "wavetrain",
    },
)
