"""The kinetic closures: the density over place and heading for runs, and over place and velocity for pursuit."""
