"""Functional responses: measured on simulations, and fitted to those or to feeding trials."""
