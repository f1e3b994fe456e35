"""How individuals move apart from the compiled step: as Mesa agents, and in runs and turns."""
