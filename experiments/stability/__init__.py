"""Linear theory: equilibria, growing waves, thresholds and bifurcation diagrams."""
