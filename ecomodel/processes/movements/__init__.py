"""Processes that move individuals. Each file here adds its key to [species.X]."""
