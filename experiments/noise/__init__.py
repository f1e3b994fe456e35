"""The fluctuations of individuals about a stable equilibrium, predicted and measured."""
