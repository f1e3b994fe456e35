"""Tells spots from stripes in a stationary pattern in two dimensions."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ecomodel.habitat.domain import Domain

# A hexagonal lattice gives each spot 1.15 squared wavelengths, of which the spot fills half at most.
_LARGEST_SPOT = 0.8
_SPOTTED = 0.6  # the share of the high (or low) ground that must lie in spots


def shape_of(field: np.ndarray, domain: Domain, wavelength: float) -> str:
    """Classify a 2D field with a known wavelength as "hot spots", "cold spots" or "stripes"."""
    high = field > np.mean(np.percentile(field, [2, 98]))
    hot, cold = (_share_in_spots(region, domain, wavelength) for region in (high, ~high))
    if max(hot, cold) < _SPOTTED:
        return "stripes"
    return "hot spots" if hot > cold else "cold spots"


def _share_in_spots(region: np.ndarray, domain: Domain, wavelength: float) -> float:
    """Return the share of the cells flagged in `region` that lie in patches small enough to be spots.

    The region is continued past the edges, so that a stripe that an edge cuts short is not taken for a spot.
    """
    extended = region
    for axis, edge in enumerate(domain.edges):
        widths = [(cells * (axis == other),) * 2 for other, cells in enumerate(domain.cells)]
        extended = np.pad(extended, widths, "wrap" if edge.wraps else "symmetric")
    labels = ndimage.label(extended)[0]
    small = np.bincount(labels.ravel()) * domain.cell_volume < _LARGEST_SPOT * wavelength**2
    middle = labels[tuple(slice(cells, 2 * cells) for cells in domain.cells)]
    return float(small[middle[region]].mean()) if region.any() else 0.0
