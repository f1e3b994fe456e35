"""The kinetic closure of runs: the density over place and heading."""
