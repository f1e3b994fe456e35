"""Experiments that take many runs: convergence, measured dispersion, and noise spectra."""
