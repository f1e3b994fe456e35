"""How individuals are moved: in arrays by the compiled step, as Mesa agents, and in runs and turns."""
