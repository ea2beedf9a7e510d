"""The fingerprint that each file of a study was given when it was made.

An HDF5 file holds its own. Tables and figures have no place for one, so every file also has a record in the state
folder. The record notes the file's size and times as well, and a file in which those are unchanged is not read again.
"""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import h5py

from pgvarmion.errors import InputError
from pgvarmion.io import hdf5
from pgvarmion.io.atomic import file_status, replacing
from pgvarmion.io.hdf5_opening import open_any
from pgvarmion.io.in_use import FileInUseError
from pgvarmion.workflow.fingerprints import contents
from pgvarmion.workflow.fingerprints.source_files import digest
from pgvarmion.workflow.study.state import STATE

DAMAGED = "damaged"  # stands for the checksum of a file that cannot be read
_NOT_OURS = "not ours"  # and for that of another program's HDF5 file, which may be too large to read


@dataclass(frozen=True)
class Fingerprint:
    """All that made a file, and what came out."""

    settings: str  # a hash of the file's path, and of its job's params and list of inputs
    code: dict[str, str]  # the hash of each source file
    inputs: dict[str, str]  # the checksum of each input's content, by its path
    content: str = ""  # the checksum of the file's own content

    @property
    def summary(self) -> str:
        """One hash of all that made the file."""
        return digest([self.settings, self.code, self.inputs])


class Found(NamedTuple):
    """What is known of a path. For a file that was deleted, `content` is what it last had, if that is known."""

    exists: bool
    content: str | None
    fingerprint: Fingerprint | None
    is_own: bool = False  # whether a job in this folder wrote that very content


class _Record(NamedTuple):
    fingerprint: Fingerprint | None = None
    status: str | None = None  # the file's status at a time when its content was seen to match the fingerprint
    written: str | None = None  # the checksum of what a job in this folder last wrote there


def give_fingerprint(unfinished: Path, path: str, fingerprint: Fingerprint) -> None:
    """Store the fingerprint for a complete file that is about to be renamed from `unfinished` to `path`."""
    if _is_hdf5(path):
        with h5py.File(unfinished, "r+", libver=("v110", "v110"), locking=False) as file:
            fingerprint = replace(fingerprint, content=contents.checksum_of_hdf5(file))
            facts = {contents.FINGERPRINT: fingerprint.summary, contents.FINGERPRINT_PARTS: vars(fingerprint)}
            hdf5.Writer(file).describe(**facts)
    else:
        fingerprint = replace(fingerprint, content=contents.checksum_of_bytes(unfinished))
    _write_record(path, _Record(fingerprint, written=fingerprint.content))


def look_at(path: str) -> Found:
    """The checksum of a file's present content, and its fingerprint. They disagree if the file was changed."""
    recorded, recorded_status, written = _read_record(path)
    try:
        status = file_status(path)
    except (FileNotFoundError, NotADirectoryError):
        return Found(False, recorded.content if recorded else None, recorded)
    if recorded and status == recorded_status:
        return Found(True, recorded.content, recorded, recorded.content == written)
    content, own = _read_file(path, recorded)
    # The record comes first, because only it knows that the user has chosen to keep a file of older code.
    fingerprint = recorded if recorded and recorded.content == content else own
    if fingerprint and fingerprint.content == content:
        with suppress(OSError):  # This only saves time, and a dry run may look at a folder that is read-only.
            _write_record(path, _Record(fingerprint, status, written))
    return Found(True, content, fingerprint, content == written)


def keep(path: str, fingerprint: Fingerprint) -> None:
    """Record another fingerprint for a file that the user has chosen to keep. That does not make it the study's own."""
    _write_record(path, _Record(fingerprint, written=_read_record(path).written))


def forget(path: str) -> None:
    _record_of(path).unlink(missing_ok=True)


def _record_of(path: str) -> Path:
    return STATE / "fingerprints" / f"{hashlib.sha256(path.encode()).hexdigest()[:24]}.json"


def _write_record(path: str, record: _Record) -> None:
    content = {"path": path, **record._asdict(), "fingerprint": vars(record.fingerprint)}
    with replacing(_record_of(path), durable=False) as unfinished:  # A record that is cut short counts as missing.
        unfinished.write_text(json.dumps(content), "utf-8")


def _read_record(path: str) -> _Record:
    try:
        content = json.loads(_record_of(path).read_bytes())
    except (FileNotFoundError, ValueError):
        return _Record()
    fingerprint = Fingerprint(**content["fingerprint"])
    return _Record(fingerprint, content["status"], content.get("written", fingerprint.content))


def _is_hdf5(path: str) -> bool:
    return path.endswith(".h5")


def _read_file(path: str, recorded: Fingerprint | None) -> tuple[str, Fingerprint | None]:
    """The checksum of a file's content, and its fingerprint: the one in an HDF5 file, or else the `recorded` one."""
    try:
        if not _is_hdf5(path):
            return (contents.checksum_of_bytes(path), recorded) if Path(path).is_file() else (DAMAGED, None)
        with hdf5.intact(path), open_any(path) as file:
            if not hdf5.kind_of(file):
                return _NOT_OURS, None
            parts = hdf5.facts_of(file).get(contents.FINGERPRINT_PARTS)
            return contents.checksum_of_hdf5(file), Fingerprint(**parts) if parts else None
    except FileInUseError:
        raise
    except (InputError, PermissionError):
        return DAMAGED, None
