"""From a map's file to a raster that can be used, or to a message that says what to do about it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.habitat.maps.ascii_grid import read_ascii_grid
from ecomodel.habitat.maps.geotiff import TIFF_MARKS, read_geotiff
from ecomodel.habitat.maps.raster import Raster

_GEOGRAPHIC = re.compile(
    r"\s*((COMPD_CS|COMPOUNDCRS)\[[^\[]*)?(GEOGCS|GEOGCRS|GEODCRS)|\s*Projection\s+GEOGRAPHIC", re.I
)
_ALIGNED = 1e-2  # of a cell: how far two maps' edges may lie apart


def read_map(path: Path, projection: str | None = None, missing: float | None = None) -> Raster:
    """Read an ESRI ASCII grid or a GeoTIFF.

    Args:
        path: The file. Its kind is told from its content.
        projection: What to record as its projection, in place of the file's own.
        missing: A value to put in place of NODATA.

    Raises:
        ScenarioError: The file cannot be read, is too large, is in degrees, or has no usable values.
    """
    try:
        with path.open("rb") as file:
            opening = file.read(4096)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        raster = read_geotiff(path) if opening.startswith(TIFF_MARKS) else read_ascii_grid(path, opening)
        if projection is None:
            _require_lengths(raster)
        values = raster.values if missing is None else np.where(np.isnan(raster.values), missing, raster.values)
        if np.isnan(values).all():
            raise ScenarioError("every cell is NODATA")
        if np.isinf(values).any():
            raise ScenarioError("some of its values are infinite. Give those cells a number, or NODATA.")
    except ScenarioError as error:
        raise ScenarioError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return Raster(values, raster.corner, raster.spacing, raster.projection if projection is None else projection)


def _require_lengths(raster: Raster) -> None:
    """Refuse a map in degrees. With no projection, that is judged from where it lies and how small its cells are."""
    remedy = (
        "A degree east is not as long as a degree north, so movement would be distorted. Reproject it to metres, as "
        "with gdalwarp -t_srs EPSG:{} -r near."
    )
    (west, south), (east, north), step = raster.corner, raster.far_corner, raster.spacing[0]
    zone = (32700 if south + north < 0 else 32600) + int(((west + east) / 2 + 180) % 360 // 6) + 1  # of UTM
    if _GEOGRAPHIC.match(raster.projection):
        raise ScenarioError(f"its coordinates are in degrees. {remedy.format(zone)}")
    on_the_globe = west > -181 and east < 361 and south > -91 and north < 91
    about_zero = west <= 0 <= east and south <= 0 <= north
    in_minutes = any(abs(step * 60 / minutes - 1) < 1e-3 for minutes in (1, 2.5, 5, 10))
    if not raster.projection and on_the_globe and not about_zero and (step < 0.01 or in_minutes):
        raise ScenarioError(
            f"it has no projection, and with {raster.description} it seems to be in degrees. {remedy.format(zone)} If "
            'these are lengths, write {file = "…", projection = "local"} in place of its path.'
        )


def lined_up(rasters: Mapping[str, Raster]) -> dict[str, Raster]:
    """Return the maps on exactly the grid of the first, after refusing any on another grid or projection."""
    found: dict[str, Raster] = {}
    for name, raster in rasters.items():
        leader, first = next(iter(rasters.items()))
        gaps = np.subtract([raster.corner, raster.far_corner], [first.corner, first.far_corner]) / first.spacing
        codes = [_code(one.projection) for one in (raster, first) if raster.projection != first.projection]
        differs = bool(codes) and all(codes) and codes[0] != codes[1]
        if differs or raster.values.shape != first.values.shape or np.abs(gaps).max() > _ALIGNED:
            finding = f"It has {raster.description}, and {leader} has {first.description}"
            finding = (
                f"Its projection is EPSG:{codes[0]}, and that of {leader} is EPSG:{codes[1]}" if differs else finding
            )
            target = f"-t_srs EPSG:{codes[1]} " if differs else ""
            target += "-te " + " ".join(f"{edge:.14g}" for edge in (*first.corner, *first.far_corner))
            raise ScenarioError(
                f"maps.{name}: does not line up with maps.{leader}. {finding}. Resample it onto the same grid, as with "
                f"gdalwarp {target} -ts {first.values.shape[0]} {first.values.shape[1]} -r near."
            )
        found[name] = Raster(raster.values, first.corner, first.spacing, raster.projection) if gaps.any() else raster
    return found


def _code(projection: str) -> int | None:
    """Return a projection's EPSG code, if rasterio is there to tell. One projection can be written in many ways."""
    try:
        import rasterio

        with rasterio.Env():
            return rasterio.crs.CRS.from_wkt(projection).to_epsg()
    except (ImportError, ValueError):
        return None
