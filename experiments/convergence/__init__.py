"""Whether more individuals close the gap to the PDE and, if they do not, why."""
