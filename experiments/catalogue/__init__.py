"""Listing the models of the catalogue, and copying one to edit."""
