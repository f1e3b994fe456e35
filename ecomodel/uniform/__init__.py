"""The model where every density is the same everywhere: its equilibria and its conserved totals."""
