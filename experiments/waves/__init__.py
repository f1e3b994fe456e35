"""Travelling waves: their speed and stability in theory, and what both engines do with them."""
