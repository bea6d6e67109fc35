"""An orbit's working arrays in Zarr: all its variables packed into one row for each pixel.

With only two arrays, a task makes one read and one write.
"""

import hashlib
import json
import math
from typing import Any

import numpy as np
from numcodecs import CRC32C, Zstd
from numpy.typing import NDArray

from daylimb.core.arrays import Columns, Floats
from daylimb.tasks.manifest import Column, Manifest
from daylimb.tasks.store import Job

_ZSTD, _CRC = Zstd(level=1), CRC32C(location="end")


def describe_columns(arrays: Columns) -> list[Column]:
    """Return the packing of arrays that have pixels on their first axis."""
    return [Column(name=n, shape=a.shape[1:], dtype=str(a.dtype)) for n, a in arrays.items()]


def pack(arrays: Columns, columns: list[Column]) -> Floats:
    """Return (pixel, width) rows. Float64 holds a time in microseconds exactly, and NaT too."""
    parts = [arrays[column.name] for column in columns]
    parts = [part.astype(np.int64) if part.dtype.kind == "M" else part for part in parts]
    return np.concatenate([part.reshape(len(part), -1) for part in parts], 1, dtype=np.float64)


def unpack(rows: Floats, columns: list[Column]) -> Columns:
    """Undo `pack`."""
    arrays, start = {}, 0
    for column in columns:
        stop = start + math.prod(column.shape)
        part: NDArray[Any] = rows[:, start:stop].reshape(len(rows), *column.shape)
        if np.dtype(column.dtype).kind == "M":
            part = part.astype(np.int64)
        arrays[column.name] = part.astype(column.dtype, order="C")
        start = stop
    return arrays


def digest_of(rows: Floats) -> str:
    """Return the digest that tells a chunk from a damaged, missing or misplaced one."""
    return hashlib.sha256(np.ascontiguousarray(rows, dtype="<f8").data).hexdigest()[:32]


class PackedArray:
    """One of the two working arrays. A task reads and writes only whole stored chunks.

    The manifest gives the layout, so a chunk is one request, and `zarr.json` is never trusted.
    """

    def __init__(self, job: Job, manifest: Manifest, name: str, columns: list[Column]) -> None:
        self._storage, self._manifest, self._columns = job.storage, manifest, columns
        # Two dispatchers with different chunk sizes must not write into each other's arrays.
        self._prefix = job.key(f"arrays/{manifest.chunk_size}/{name}.zarr")
        self._width = sum(math.prod(column.shape) for column in columns)

    @classmethod
    def inputs(cls, job: Job, manifest: Manifest) -> "PackedArray":
        return cls(job, manifest, "input", manifest.input_columns)

    @classmethod
    def results(cls, job: Job, manifest: Manifest) -> "PackedArray":
        return cls(job, manifest, "result", manifest.result_columns)

    def exists(self) -> bool:
        return self._storage.modified(f"{self._prefix}/zarr.json") is not None

    def create(self) -> None:
        """Write the array's metadata, and leave its chunks as they are."""
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self._manifest.pixels, self._width],
            "dimension_names": ["pixel", "column"],
            "data_type": "float64",
            "fill_value": "NaN",
            "chunk_grid": _named("regular", chunk_shape=[self._manifest.chunk_size, self._width]),
            "chunk_key_encoding": _named("default", separator="/"),
            "codecs": [
                _named("bytes", endian="little"),
                _named("zstd", level=_ZSTD.level, checksum=False),
                {"name": "crc32c"},
            ],
        }
        self._storage.write(f"{self._prefix}/zarr.json", json.dumps(metadata).encode())

    def write(self, chunk: int, arrays: Columns) -> str:
        """Store a chunk, and return its digest."""
        rows = pack(arrays, self._columns)
        padded = np.full((self._manifest.chunk_size, self._width), np.nan, "<f8")
        padded[: len(rows)] = rows
        self._storage.write(self._key(chunk), bytes(_CRC.encode(_ZSTD.encode(padded))))
        return digest_of(rows)

    def read(self, chunk: int, digest: str | None) -> Columns | None:
        """Return a chunk, or None if it is not the one that ``digest`` was taken from."""
        content = self._storage.read(self._key(chunk))
        try:
            padded = np.frombuffer(_ZSTD.decode(_CRC.decode(content or b"")), "<f8")
            rows = padded.reshape(-1, self._width)[: self._manifest.pixels_in(chunk)]
        except (ValueError, RuntimeError):
            return None
        return unpack(rows, self._columns) if digest_of(rows) == digest else None

    def _key(self, chunk: int) -> str:
        return f"{self._prefix}/c/{chunk}/0"


def _named(name: str, **configuration: object) -> dict[str, object]:
    return {"name": name, "configuration": configuration}
