"""Experiments that take many runs, or many waves. Each returns numbers, which a report then puts into words."""
