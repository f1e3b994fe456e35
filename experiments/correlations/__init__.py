"""Pair correlations and the shift that they cause in the means, predicted and measured."""
