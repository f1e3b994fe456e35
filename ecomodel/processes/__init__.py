"""What individuals do, as a list of events and movements."""
