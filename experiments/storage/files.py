"""Files that are there whole or not at all, and that are checked when read. docs/formats.md describes them."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecomodel.errors import StorageError
from ecomodel.runtime.results import FORMAT_VERSION
from ecomodel.runtime.runs import State


@contextlib.contextmanager
def explaining_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}. Earlier results are intact.") from error


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[BinaryIO]:
    """A draft, which takes the name `path` once it is safely on the disk."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with explaining_write_errors(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    with atomic_file(path) as file:
        file.write(content)


@contextlib.contextmanager
def reporting_damage(path: Path, remedy: str) -> Iterator[None]:
    """Whatever goes wrong in making sense of the file is put down to damage."""
    try:
        yield
    except StorageError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise StorageError(f"{path} is damaged ({error}), and was left as it is. {remedy}") from None


def require_known_format(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StorageError(
            f"{path} has format version {version}, but this ecobridge reads only up to {FORMAT_VERSION}. Upgrade "
            "ecobridge, or use another folder. The file was left as it is."
        )


@contextlib.contextmanager
def reading_json(path: Path, remedy: str) -> Iterator[dict[str, Any]]:
    with reporting_damage(path, remedy):
        content = json.loads(path.read_bytes())
        require_known_format(path, content["format_version"])
        yield content


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    """JSON with a format version and a checksum."""
    stamped = {"format_version": FORMAT_VERSION, **content}
    write_atomically(path, json.dumps(stamped | {"checksum": _checksum(stamped)}, allow_nan=False).encode())


def read_record(path: Path, remedy: str) -> dict[str, Any]:
    with reading_json(path, remedy) as content:
        if content.pop("checksum") != _checksum(content):
            raise ValueError("its checksum does not match")
        return content


def write_state(path: Path, state: State) -> None:
    """NumPy's zip archive: the arrays, and a JSON header in which each stands as {"@array": its name}."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = value
        return {"@array": name}

    header = json.dumps({"format_version": FORMAT_VERSION, "state": state}, default=set_aside)
    with atomic_file(path) as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def read_state(path: Path, remedy: str) -> State:
    with reporting_damage(path, remedy), np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
        header = archive["header"].tobytes()
        require_known_format(path, json.loads(header)["format_version"])
        return json.loads(header, object_hook=lambda part: archive[part["@array"]] if "@array" in part else part)[
            "state"
        ]
