"""The kinetic closure of pursuit: the density over place and velocity, on a line."""
