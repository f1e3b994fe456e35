"""Writes a run's saved times to NetCDF as it goes, so that memory does not grow with its length."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ecomodel.runtime.results import Frame, Layout
from experiments.storage.folder import ResultFolder
from experiments.storage.netcdf_paths import NewFile, open_result

_BLOCK_BYTES = 1_000_000
_FLUSH_SECONDS = 10


class NetCDFRecorder:
    """The run goes into NAME.partial.nc, which takes the file's own name when the run ends or fails.

    An interrupted run keeps the partial name, so it never replaces a complete one.
    """

    def __init__(self, path: Path, folder: ResultFolder | None = None) -> None:
        """`folder` is the one that `path` is in, if it keeps a ledger."""
        self.path, self.draft, self.folder = path, path.with_suffix(".partial.nc"), folder

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, AttributeError) as error:  # as netCDF4 reports them
            raise OSError(
                f"cannot write {self.draft}: {error}. Is the disk full? Earlier results are intact."
            ) from None

    def start(self, layout: Layout) -> None:
        with self._writing():
            self._create(layout)

    def _create(self, layout: Layout) -> None:
        self.layout = layout
        self.draft.unlink(missing_ok=True)  # someone may still be reading the one of an interrupted run
        netCDF4.set_chunk_cache(2 * _BLOCK_BYTES)
        self._new = NewFile(self.draft)
        self.file = file = self._new.dataset
        file.setncatts(layout.attrs)
        coords = {name: (name, values) for name, values in layout.leading.items()} | layout.coords
        for name, (dim, values) in coords.items():
            if dim not in file.dimensions:
                file.createDimension(dim, None if dim == "time" else len(values))
            text = values.dtype.kind == "U"
            variable = file.createVariable(name, str if text else values.dtype, (dim,))
            if name != "time":
                variable[:] = values.astype(object) if text else values
        for name, (dims, values) in layout.masks.items():
            file.createVariable(name, values.dtype, dims)[:] = values
        leading, saves = len(layout.leading), len(layout.leading["time"])
        per_save = layout.bytes // int(np.prod([len(values) for values in layout.leading.values()]))
        self.block = max(1, min(_BLOCK_BYTES // per_save, saves))
        self.buffers = {name: np.empty((self.block, *layout.shape(name)[leading:])) for name in layout.variables}
        for name, entry in layout.variables.items():
            chunks = (1,) * (leading - 1) + self.buffers[name].shape
            stored = file.createVariable(
                name, "f8", (*layout.leading, *entry.dims), fill_value=np.nan, chunksizes=chunks
            )
            stored.long_name = entry.description
            labels = [label for label, (dim, _) in layout.coords.items() if dim in entry.dims and label != dim]
            if labels := labels + [label for label, (dims, _) in layout.masks.items() if dims == entry.dims]:
                stored.coordinates = " ".join(labels)
        self.first: tuple[int, ...] = ()
        self.waiting, self.flushed_at = 0, time.monotonic()

    def write(self, index: tuple[int, ...], frame: Frame) -> None:
        if self.waiting and (self.waiting == self.block or index[:-1] != self.first[:-1]):
            self._flush()
        self.first = self.first if self.waiting else index
        for name, buffer in self.buffers.items():
            buffer[self.waiting] = frame[name]
        self.waiting += 1
        if time.monotonic() - self.flushed_at > _FLUSH_SECONDS:
            self._flush()

    def _flush(self) -> None:
        if self.waiting:
            times = slice(self.first[-1], self.first[-1] + self.waiting)
            with self._writing():
                self.file["time"][times] = self.layout.leading["time"][times]
                for name, buffer in self.buffers.items():
                    self.file[name][(*self.first[:-1], times)] = buffer[: self.waiting]
                self.file.sync()
        self.waiting, self.flushed_at = 0, time.monotonic()

    def finish(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        self._flush()
        with self._writing():
            self.file.setncatts(dict(attrs))
            self._new.close()
        if attrs["status"] == "incomplete":
            return xr.Dataset()
        if self.folder:
            self.folder.put(self.path.name, self.draft.replace)
        else:
            self.draft.replace(self.path)
        return open_result(self.path)
