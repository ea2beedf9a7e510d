"""The workflow's settings: their schema, and how the defaults and the user's are merged."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pgvarmion.errors import located
from pgvarmion.io.yaml import read_yaml
from pgvarmion.schema import Count, Name, Number, Settings, Whole, as_list, validated
from pgvarmion.workflow.own_code import checked_reference

DEFAULTS = Path(__file__).parents[1] / "config.yaml"
PROJECT_CONFIG = Path("config.yaml")
PATH_KEYS = ("file", "data")
MAX_SAMPLES = 1_000_000_000

Reference = Annotated[str, AfterValidator(checked_reference)]  # file.py:name
Sweep = dict[str, Annotated[tuple[Any, ...], BeforeValidator(as_list), Field(min_length=1)]]
Seeds = Annotated[tuple[Whole, ...], BeforeValidator(as_list)]
Samples = Annotated[Count, Field(ge=2, le=MAX_SAMPLES)]
Names = Annotated[tuple[Name, ...], BeforeValidator(as_list), Field(min_length=1)]


class ProblemEntry(Settings):
    """An entry under `problems`: a PDE from a `file`, a `definition`, `nutils` or its name, or imported `data`."""

    file: str | None = None
    definition: dict[str, Any] = Field(default_factory=dict)
    data: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(min_length=1)] | None = None
    nutils: Reference | None = None
    forcings: dict[Name, Reference] = Field(default_factory=dict)
    train_forcing: Name | None = None
    basis: str | None = None
    train_samples: Samples | None = None
    test_samples: Count | None = None
    test_sets: Names | None = None
    models: dict[str, dict[str, Any] | None] = Field(default_factory=dict)


class RunBlock(Settings):
    """Lists of what a study varies. Every combination of them is one run."""

    problems: Names | None = None
    models: Names | None = None
    bases: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = None
    train_samples: Annotated[tuple[Samples, ...], BeforeValidator(as_list)] | None = None
    seeds: Seeds | None = None
    noise: Annotated[tuple[Annotated[Number, Field(ge=0)], ...], BeforeValidator(as_list)] | None = None
    data_seeds: Seeds | None = None
    sweep: Sweep | None = None  # keys of the problem


class Study(RunBlock):
    """An entry under `studies`. Each block under `also` adds runs, and inherits the lists that it does not give."""

    problems: Names
    report: Literal["brief", "full"] = "brief"
    also: tuple[RunBlock, ...] = ()


class Config(Settings):
    """The whole config, after merging. docs/config.md describes each key."""

    seed: Whole
    device: Annotated[str, Field(pattern=r"^(cpu|cuda|mps|xpu)(:\d+)?$")]
    train_samples: Samples
    test_samples: Annotated[Count, Field(le=MAX_SAMPLES)]
    test_sets: Names
    shard_size: Count
    checkpoint_seconds: Annotated[Number, Field(ge=0)]
    stale_data: Literal["auto", "ask", "keep", "remake"]
    default_studies: Names
    models: dict[Name, dict[str, Any]]
    bases: dict[Name, Reference] = Field(default_factory=dict)
    problems: dict[Name, ProblemEntry]
    studies: dict[Name, Study]


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes` to a copy of `base`. Mappings merge key by key, None changes nothing, and all else replaces."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, Mapping):
            result[key] = merged(base[key] if isinstance(base.get(key), Mapping) else {}, value)
        elif value is not None or key not in base:
            result[key] = value
    return result


def load_config(overrides: Mapping[str, Any], reads_folder: bool = True) -> Config:
    """The defaults, changed by the working folder's config.yaml if it `reads_folder`, and then by `overrides`.

    A new problem that no study names gets a study of its own, and new studies become the default ones.
    """
    project = read_yaml(PROJECT_CONFIG, PATH_KEYS) if reads_folder and PROJECT_CONFIG.is_file() else {}
    defaults = read_yaml(DEFAULTS)
    changes = merged(project, overrides)
    with located("config"):
        config = validated(Config, merged(defaults, changes))
    studied = {p for study in config.studies.values() for block in (study, *study.also) for p in block.problems or ()}
    new_problems = [name for name in config.problems if name not in (*defaults["problems"], *studied)]
    studies = {name: Study(problems=(name,)) for name in new_problems} | config.studies
    new_studies = tuple(name for name in studies if name not in defaults["studies"])
    chosen = new_studies if new_studies and not changes.get("default_studies") else config.default_studies
    return config.model_copy(update={"studies": studies, "default_studies": chosen})
