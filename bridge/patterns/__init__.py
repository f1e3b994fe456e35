"""Measures the pattern in a result. The same code serves both engines, and subtracts counting noise."""
