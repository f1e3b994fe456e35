"""Feeding trials: simulating them, and fitting functional responses to simulated or real ones."""
