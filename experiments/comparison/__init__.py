"""Running the PDE, the individuals or both, and reporting whether they agree."""
