"""Opens NetCDF files in any folder. On Windows, netCDF4 refuses those with accents, such as C:/Users/José."""

from __future__ import annotations

import contextlib
import mmap
import os
import shutil
import tempfile
from pathlib import Path

import netCDF4
import xarray as xr

from experiments.storage.files import explaining_write_errors


def _is_plain(path: Path) -> bool:
    return str(path.absolute()).isascii() and str(path.resolve()).isascii()


class NewFile:
    """A new NetCDF file. If netCDF4 refuses its path, it grows in a temporary folder and moves when closed."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        try:
            self.dataset = netCDF4.Dataset(path, "w")
        except (OSError, UnicodeError):
            if _is_plain(path):
                raise
            self._scratch = _plain_temporary_folder(path)
            self.dataset = netCDF4.Dataset(Path(self._scratch.name) / "result.nc", "w")

    def close(self) -> None:
        self.dataset.close()
        if self._scratch:
            with self._scratch as folder, explaining_write_errors(self._path):
                shutil.move(Path(folder) / "result.nc", self._path, shutil.copyfile)


def _plain_temporary_folder(wanted: Path) -> tempfile.TemporaryDirectory[str]:
    """The usual place for temporary files on Windows has the user's name in it, so the shared ones are tried next."""
    for parent in (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"), "/tmp"):
        if parent and _is_plain(Path(parent)):
            with contextlib.suppress(OSError):
                return tempfile.TemporaryDirectory(prefix="ecobridge-", dir=parent)
    raise OSError(
        f"cannot write {wanted}: netCDF4 refuses that path. Use a folder with no accents in its path, or set "
        "TMPDIR to one."
    )


def open_result(path: Path) -> xr.Dataset:
    """Open a file without reading it into memory. If netCDF4 refuses its path, it is given a map of the file."""
    try:
        return xr.open_dataset(path, engine="netcdf4", cache=False)
    except (OSError, UnicodeError):
        if _is_plain(path):
            raise
    with path.open("rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    stored = netCDF4.Dataset("result.nc", memory=mapped)  # type: ignore[arg-type]
    result = xr.open_dataset(xr.backends.NetCDF4DataStore(stored), cache=False)

    def close() -> None:
        stored.close()
        mapped.close()  # Windows will not replace or delete a file while it is mapped

    result.set_close(close)
    return result
