"""Individuals from elsewhere, coarse-grained into the same kind of dataset that `simulate` gives."""
