"""The fingerprints that the plan of a run asks for, and how the files on the disk differ from them."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple, Self

from pgvarmion.errors import InputError
from pgvarmion.io.atomic import write_text
from pgvarmion.workflow.fingerprints import stored
from pgvarmion.workflow.fingerprints.stored import Fingerprint, Found


class Mismatch(Enum):
    """Why a file is out of date. Each value completes a sentence that begins with the file's name."""

    DAMAGED = "is damaged"
    NO_FINGERPRINT = "has no fingerprint"
    SETTINGS = "was made with other settings"
    EDITED = "was changed after it was made"
    CODE = "was made by other code"
    INPUTS = "was made from other inputs"


class PlannedFile(NamedTuple):
    """How a file is to be made. Its job checks the temporary and `ancient` inputs, but its fingerprint omits them."""

    settings: str
    program: str  # the key of its code in `PlannedFiles.programs`
    inputs: list[str]
    temporary_inputs: list[str]


@dataclass
class PlannedFiles:
    """The files of a run by their paths. Many share their code, so `programs` lists the source hashes only once."""

    files: dict[str, PlannedFile] = field(default_factory=dict)
    programs: dict[str, dict[str, str]] = field(default_factory=dict)
    source_checksums: dict[str, str] = field(default_factory=dict)  # of the bytes, when the run began

    def save(self, path: Path) -> None:
        write_text(path, json.dumps(vars(self)))

    @classmethod
    def load(cls, path: Path) -> Self:
        content = json.loads(path.read_bytes())
        return cls(**content | {"files": {name: PlannedFile(*entry) for name, entry in content["files"].items()}})

    def code(self, path: str) -> dict[str, str]:
        return self.programs[self.files[path].program]


class Comparison:
    """The files on the disk at one moment, compared with the plan. Each file is looked at only once."""

    def __init__(self, planned: PlannedFiles) -> None:
        self.planned = planned
        self._found: dict[str, Found] = {}
        self._causes: dict[str, str | None] = {}

    def found(self, path: str) -> Found:
        if path not in self._found:
            self._found[path] = stored.look_at(path)
        return self._found[path]

    def wanted(self, path: str) -> Fingerprint:
        """The fingerprint of a file that is made now, from its inputs as they are."""
        file = self.planned.files[path]
        inputs = {each: self.found(each).content or "unknown" for each in file.inputs}
        return Fingerprint(file.settings, self.planned.code(path), inputs)

    def mismatch(self, path: str) -> Mismatch | None:
        """How the file differs from the plan, leaving aside whether its inputs are out of date themselves."""
        _, content, fingerprint, _ = self.found(path)
        if content == stored.DAMAGED:
            return Mismatch.DAMAGED
        if fingerprint is None:
            return Mismatch.NO_FINGERPRINT
        wanted = self.wanted(path)
        differences = {
            Mismatch.SETTINGS: fingerprint.settings != wanted.settings,
            Mismatch.EDITED: fingerprint.content != content,
            Mismatch.CODE: fingerprint.code != wanted.code,
            Mismatch.INPUTS: fingerprint.inputs != wanted.inputs,
        }
        return next((mismatch for mismatch, differs in differences.items() if differs), None)

    def cause(self, path: str) -> str | None:
        """The earliest file with a mismatch among this one and all that it is made from; None if it is up to date."""
        if path not in self._causes:
            earlier = next(filter(None, map(self.cause, self.planned.files[path].inputs)), None)
            self._causes[path] = earlier or (path if self.mismatch(path) else None)
        return self._causes[path]

    def accept(self, path: str, lasting: bool) -> None:
        """Take a file as it is for up to date; in later runs too, if `lasting`. The file itself is not written."""
        found = self.found(path)
        fingerprint = replace(self.wanted(path), content=str(found.content))
        self._found[path] = found._replace(fingerprint=fingerprint)
        self._causes.clear()
        if lasting:
            stored.keep(path, fingerprint)

    def require_up_to_date(self, paths: Iterable[str]) -> None:
        for path in paths:
            if cause := self.cause(path):
                mismatch = self.mismatch(cause)
                assert mismatch
                raise InputError(
                    f"{cause} {mismatch.value}, so it does not belong to this run. Start the run again, with no "
                    "option that leaves out jobs, and the file will be made again."
                )
