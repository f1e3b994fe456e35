"""Individuals that meet: events that happen one at a time, among neighbours, with kills that each have a victim."""
