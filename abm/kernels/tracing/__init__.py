"""Moves that are followed from cell to cell, through a habitat with a shore, open edges or steps in it."""
