"""Whether a population lasts in a bounded or uneven habitat: its growth rate when it is rare."""
