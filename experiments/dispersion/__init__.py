"""The dispersion relation, measured on individuals and set beside linear theory."""
