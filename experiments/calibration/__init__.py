"""The command `calibrate`, with its figures and its report."""
