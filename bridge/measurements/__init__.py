"""Numbers from one result: its time series, its long-run statistics, and their intervals."""
