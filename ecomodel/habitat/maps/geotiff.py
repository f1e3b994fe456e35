"""Reads GeoTIFFs, through rasterio."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.habitat.maps.raster import Raster, require_within_limit

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_geotiff(path: Path) -> Raster:
    """Read the one band of a GeoTIFF, with its scale and offset applied."""
    try:
        import rasterio
    except ImportError:
        raise ScenarioError(
            "a GeoTIFF needs rasterio: pip install 'ecobridge[maps]'. Or export it as an ESRI ASCII grid."
        ) from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # It is refused below.
            warnings.simplefilter("ignore", PendingDeprecationWarning)
            with rasterio.open(path.absolute(), driver="GTiff") as file:
                require_within_limit(file.width, file.height)
                place = file.transform
                _require_usable(place, file.count, file.dtypes[0])
                band, scale, offset = file.read(1, masked=True), file.scales[0], file.offsets[0]
                projection = file.crs.to_wkt() if file.crs else ""
    except rasterio.errors.RasterioError as error:
        raise ScenarioError(f"it cannot be read as a GeoTIFF, and may be damaged: {error.__cause__ or error}") from None
    values = np.where(np.ma.getmaskarray(band), np.nan, _as_written(band.filled(0)) * scale + offset)
    values = values.T[:: 1 if place.a > 0 else -1, :: 1 if place.e > 0 else -1]
    corner = (place.c + min(place.a, 0) * len(values), place.f + min(place.e, 0) * values.shape[1])
    return Raster(values, corner, (abs(place.a), abs(place.e)), projection)


def _require_usable(place: tuple[float, ...], bands: int, kind: str) -> None:
    if bands != 1 or "complex" in kind:
        raise ScenarioError(
            f"it has {bands} band(s) of type {kind}, and a map is one band of real numbers. Save the one that you mean "
            "by itself, as with gdal_translate -b 1."
        )
    if tuple(place[:6]) == (1, 0, 0, 0, 1, 0):
        raise ScenarioError("it is a picture with no coordinates. Georeference it in your GIS, and save a GeoTIFF.")
    if place[1] or place[3] or not (place[0] and place[4]):
        raise ScenarioError("its grid is rotated. Resample it so that north is up, as with gdalwarp -r near.")


def _as_written(values: np.ndarray) -> np.ndarray:
    """Widen numbers to 64 bits. A 32-bit one becomes the shortest decimal that it stands for, so 0.1 stays 0.1."""
    wide = values.astype(float)
    if values.dtype != np.float32:
        return wide
    with np.errstate(all="ignore"):
        leading, shortest = np.floor(np.log10(np.abs(wide))), wide
        for digits in (8, 7, 6):
            unit = 10.0 ** np.clip(digits - 1 - leading, 0, 22)
            rounded = np.round(wide * unit) / unit
            shortest = np.where(rounded.astype(np.float32) == values, rounded, shortest)
    return shortest
