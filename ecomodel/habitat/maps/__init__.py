"""Rasters from a GIS: reading them, checking them, and keeping them inside a scenario."""
