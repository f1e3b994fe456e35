"""Populations along a trait, as cohorts that follow their own growth; and their linear theory."""
