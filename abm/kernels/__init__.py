"""Compiled loops over arrays of individuals. They know nothing of any model, so they are compiled once."""
