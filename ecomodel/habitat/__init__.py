"""Where the populations live: the habitat with its edges and its grid, and the kernels that reach across it."""

from ecomodel.habitat.domain import Domain
from ecomodel.habitat.edges import CLOSED, HOSTILE, PERIODIC, Edge
