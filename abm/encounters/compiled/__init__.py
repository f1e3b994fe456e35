"""The compiled loops of encounters: cell lists, sums over neighbours, rates, and the events in their order."""
