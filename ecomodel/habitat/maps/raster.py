"""A map: a value for each cell of a regular grid, with x increasing eastward and y northward."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import symbol
from ecomodel.expressions.symbols import MapValue
from ecomodel.habitat.shape import nearest_inside

MAX_MAP_CELLS = 20_000_000


class Raster:
    """The values of a map, and where it lies. Two rasters are equal if those are, whichever files they came from.

    Args:
        values: An array [column from the west, row from the south], with nan for NODATA.
        corner: The coordinates of its south-west corner.
        spacing: The width and the height of a cell.
        projection: The text that describes its projection, if there is any.

    Attributes:
        checksum: A name for its values and its place.
    """

    def __init__(
        self, values: np.ndarray, corner: Sequence[float], spacing: Sequence[float], projection: str = ""
    ) -> None:
        self.values = np.ascontiguousarray(np.where(np.isnan(values), np.nan, values + 0.0), "<f8")
        self.values.flags.writeable = False
        self.projection = projection
        # The last digits depend on whether a format gives a corner, a centre or the north edge.
        self.spacing = tuple(float(f"{step:.13g}") for step in spacing)
        self.corner = tuple(
            round(float(start), 13 - math.floor(math.log10(max(abs(start), length)))) + 0.0
            for start, length in zip(corner, self.length, strict=True)
        )
        place = repr((self.values.shape, self.corner, self.spacing)).encode()
        self.checksum = hashlib.sha256(place + self.values.tobytes()).hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Raster) and self.checksum == other.checksum

    def __hash__(self) -> int:
        return hash(self.checksum)

    @property
    def length(self) -> tuple[float, ...]:
        """Its width and its height."""
        return tuple(count * step for count, step in zip(self.values.shape, self.spacing, strict=True))

    @property
    def far_corner(self) -> tuple[float, ...]:
        """The coordinates of its north-east corner."""
        return tuple(start + length for start, length in zip(self.corner, self.length, strict=True))

    @property
    def description(self) -> str:
        (columns, rows), (width, height), (west, south) = self.values.shape, self.spacing, self.corner
        return f"{columns} × {rows} cells of {width:.10g} × {height:.10g} from ({west:.12g}, {south:.12g})"

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """The values, with the nearest one in place of NODATA. That only ever stands for places outside a habitat."""
        return nearest_inside(self.values, ~np.isnan(self.values))

    @functools.cached_property
    def known(self) -> Raster:
        """The map that is 1 where this one has data, and 0 elsewhere."""
        return Raster(1.0 * ~np.isnan(self.values), self.corner, self.spacing)

    def at(self, x: Any, y: Any) -> np.ndarray:
        """Return the value of the cell that is nearest to each place."""
        columns, rows = (
            np.clip((np.asarray(place) - start) / step, 0, count - 1).astype(np.intp)
            for place, start, step, count in zip((x, y), self.corner, self.spacing, self.values.shape, strict=True)
        )
        return self.filled[columns, rows]


@functools.lru_cache(maxsize=32)
def map_formula(name: str, raster: Raster) -> sp.Expr:
    """Return the formula that a map's name stands for."""
    return type(f"Map_{name}", (MapValue,), {"label": name, "raster": raster})(symbol("x"), symbol("y"))


def require_within_limit(columns: int, rows: int) -> None:
    """Refuse a map of this size, before its values are read, if it has too many cells."""
    if columns * rows > MAX_MAP_CELLS:
        raise ScenarioError(
            f"its {columns:,} × {rows:,} cells are past the limit of {MAX_MAP_CELLS:,}. Crop it to the habitat or "
            "coarsen it in your GIS, as with gdal_translate -projwin or gdalwarp -tr."
        )
