"""Checksums of the contents of a study's files."""

import hashlib
import json
from pathlib import Path
from typing import BinaryIO

import h5py

from pgvarmion.io import hdf5

FINGERPRINT, FINGERPRINT_PARTS = "fingerprint", "fingerprint_parts"  # the names of two root attributes
_NOT_CONTENT = ("created", "versions", FINGERPRINT, FINGERPRINT_PARTS)
_CHUNK_END_BYTES = 4096


def checksum_of_bytes(path: str | Path) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def checksum_of_hdf5(file: h5py.File) -> str:
    """A checksum of the root attributes and the arrays of an open file, whenever and by whom they were written."""
    facts = {name: value for name, value in hdf5.facts_of(file).items() if name not in _NOT_CONTENT}
    checksum = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode())
    with Path(file.filename).open("rb", buffering=0) as raw:
        for name, array in file.items():
            checksum.update(name.encode())
            if isinstance(array, h5py.Dataset) and not hdf5.is_text(array):
                checksum.update(f"{array.shape} {array.dtype.str}".encode())
                checksum.update(_checksum_of_array(array, raw))
    return checksum.hexdigest()[:16]


def _checksum_of_array(array: h5py.Dataset, raw: BinaryIO) -> bytes:
    """HDF5 ends each chunk of our arrays with a checksum of its values. So it is enough to read the chunks' ends."""
    if not array.fletcher32:
        return hashlib.sha256(array[...].tobytes()).digest()
    chunks: list[h5py.h5d.StoreInfo] = []
    array.id.chunk_iter(chunks.append)
    checksum = hashlib.sha256()
    for chunk in sorted(chunks, key=lambda chunk: chunk.chunk_offset):
        length = min(chunk.size, _CHUNK_END_BYTES)
        raw.seek(chunk.byte_offset + chunk.size - length)
        checksum.update(raw.read(length))
    return checksum.digest()
