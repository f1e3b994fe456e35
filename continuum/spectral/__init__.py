"""The spectral method, which solves smooth problems in a periodic or closed box as a sum of waves."""
