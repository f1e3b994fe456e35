"""Pair correlations, measured and predicted, and the first correction that they make to the PDE's means."""
