"""The functional response of a whole habitat, as `ecobridge trophic` measures it.

This folder is not called `trophic`, because a package of that name would hide the function `experiments.trophic`.
"""
