"""Whether the individuals agree with the PDE, and the known reasons why they might not."""
