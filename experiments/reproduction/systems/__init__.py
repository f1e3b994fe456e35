"""A module for each system from the literature. Each defines `SYSTEM`."""
