"""Linear theory: what small disturbances of a uniform equilibrium do."""
