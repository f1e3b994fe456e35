"""Finds the parameters with which a PDE best forecasts coarse-grained individuals, and judges those forecasts."""
