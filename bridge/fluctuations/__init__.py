"""The fluctuations that chance keeps up about a stable equilibrium."""
