"""What a population needs in a habitat that is not a plain box: traced moves, and arrivals from reservoirs."""
