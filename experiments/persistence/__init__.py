"""Whether a population persists in its habitat: its growth when rare, thresholds, and founding groups."""
