"""A run, which is one model trained on one problem, and the patterns of all file paths in a workflow."""

import re
from collections import ChainMap
from dataclasses import dataclass, replace

from pgvarmion.learning.registry import FLOOR, MODELS, OWN_MODULE, ModelKind
from pgvarmion.workflow.study.sweeps import SEPARATOR, Swept

NO_BASIS = "none"
FOUND_MESH = "data/{problem}/search.h5"
SYSTEM = "data/{problem}/system.h5"
DATASET = "data/{problem}/{dataset}.h5"
NOISY_DATASET = "data/{problem}/{dataset}+noise-{noise}.h5"
SHARD = "data/{problem}/shards/{dataset}_{start}_{stop}.h5"
BASIS = "data/{problem}/basis-{basis_tag}.h5"
WEIGHTING = "data/{problem}/weighting{other_tag}.h5"
PROBES = "data/{problem}/probes{other_tag}.h5"
FORM = "data/{problem}/form-{basis_tag}.h5"
REFINEMENT = "results/errors/{problem}/refinement.h5"
RUN = "{problem}/{basis_tag}/{model}_n{samples}_s{seed}{training}"
MODEL = f"results/models/{RUN}.h5"
ERRORS = f"results/errors/{RUN}.h5"
THEOREM = f"results/errors/{RUN}_theorem.h5"
FIGURE = "results/{study}/figures/{problem}/{figure}"
# What follows `train` in the name of a training set with another seed or with noise.
TRAINING = r"(?:\+seed-\d+)?(?:\+noise-[\d.e-]+)?"

# Only variants have these kinds. A user's module that does not ask for the trial basis is trained once for all bases.
MODULE, MODULE_ON_BASIS, OUTSIDE = OWN_MODULE.name, "own-module-on-basis", "predictions"
KINDS = ChainMap(
    MODELS,
    {
        MODULE: replace(OWN_MODULE, basis="none"),
        MODULE_ON_BASIS: OWN_MODULE,
        OUTSIDE: ModelKind(
            OUTSIDE, basis="none", needs=None, takes_parameters=True, takes_fields=True, needs_loads=False
        ),
    },
)


def is_from_samples(basis: str) -> bool:
    return bool(re.match(r"pod($|-)", basis))


def training_tag(noise: float = 0.0, data_seed: int | None = None) -> str:
    """The part of a file's name that says which training set it is from. It is empty for the usual one."""
    parts = [] if data_seed is None else [f"seed-{data_seed}"]
    parts += [f"noise-{noise!r}".replace("+", "")] if noise else []
    return "".join(SEPARATOR + part for part in parts)


def training_of(name: str) -> tuple[float, int | None]:
    """The arguments of the `training_tag` with which a name ends."""
    noise, seed = (re.search(rf"\+{key}-([\d.e-]+)", name) for key in ("noise", "seed"))
    return float(noise[1]) if noise else 0.0, int(seed[1]) if seed else None


def tag_of(basis: str, samples: int, training: str = "") -> str:
    """The name of a basis in file paths. For a POD basis it includes its samples, as in `pod-30_n500`."""
    return f"{basis}_n{samples}{training}" if is_from_samples(basis) else basis


def split_tag(basis_tag: str) -> tuple[str, int, str]:
    """The arguments of `tag_of`. A fixed basis has no samples."""
    match = re.fullmatch(rf"(pod[^_]*)_n(\d+)({TRAINING})", basis_tag)
    return (match[1], int(match[2]), match[3]) if match else (basis_tag, 0, "")


@dataclass(frozen=True)
class Run:
    """One model on one problem and trial basis, with its training samples and its seed.

    What does not change the result is 0 or None, so that equal runs merge.
    """

    problem: str
    basis: str
    model: str
    samples: int
    seed: int
    noise: float = 0.0
    data_seed: int | None = None  # None stands for the config's `seed`
    base: str = ""  # the key in `KINDS`, if it is not the model's name
    problem_sweep: Swept = ()
    model_sweep: Swept = ()
    folder: str = ""  # the prefix that a Snakemake module has for its files

    @property
    def kind(self) -> ModelKind:
        return KINDS[self.base or self.model]

    @property
    def training(self) -> str:
        return training_tag(self.noise, self.data_seed)

    @property
    def basis_tag(self) -> str:
        return tag_of(self.basis, self.samples, self.training)

    @property
    def floor(self) -> "Run":
        """The run of the projection on the same basis, whose error is a lower bound for models that use that basis."""
        floor = replace(self, model=FLOOR, seed=0, base="", model_sweep=())
        return floor if is_from_samples(self.basis) else replace(floor, samples=0, noise=0.0, data_seed=None)

    @property
    def without_seeds(self) -> "Run":
        """The same for all runs that differ only by chance."""
        return replace(self, seed=0, data_seed=None)

    def path(self, pattern: str = ERRORS) -> str:
        """The path of one of this run's files, by default the one with its errors."""
        basis_tag = NO_BASIS if self.kind.basis == "none" else self.basis_tag
        return self.folder + pattern.format(**vars(self), basis_tag=basis_tag, training=self.training)
