"""A run, which is one model trained on one problem, and the patterns of all file paths in a workflow."""

from dataclasses import dataclass

from pgvarmion.learning.registry import FLOOR, MODELS, ModelKind
from pgvarmion.spaces.basis_names import is_learned

NO_BASIS = "none"
FOUND_MESH = "data/{problem}/search.h5"
SYSTEM = "data/{problem}/system.h5"
DATASET = "data/{problem}/{dataset}.h5"
SHARD = "data/{problem}/shards/{dataset}_{start}_{stop}.h5"
BASIS = "data/{problem}/basis-{basis_tag}.h5"
WEIGHTING = "data/{problem}/weighting{other_tag}.h5"
PROBES = "data/{problem}/probes{other_tag}.h5"
FORM = "data/{problem}/form-{basis_tag}.h5"
REFINEMENT = "results/errors/{problem}/refinement.h5"
RUN = "{problem}/{basis_tag}/{model}_n{samples}_s{seed}"
MODEL = f"results/models/{RUN}.h5"
ERRORS = f"results/errors/{RUN}.h5"
THEOREM = f"results/errors/{RUN}_theorem.h5"
FIGURE = "results/{study}/figures/{problem}/{figure}"


def tag_of(basis: str, samples: int) -> str:
    """The name of a basis in file paths. For a POD basis it includes the number of samples, as in `pod-30_n500`."""
    return f"{basis}_n{samples}" if is_learned(basis) else basis


def split_tag(basis_tag: str) -> tuple[str, int]:
    """The name of the basis in a tag, and the number of samples that it is computed from (0 for a fixed basis)."""
    basis, _, samples = basis_tag.partition("_n")
    return basis, int(samples or 0)


@dataclass(frozen=True)
class Run:
    """One model on one problem and trial basis, with its number of training samples and its seed."""

    problem: str
    basis: str
    model: str
    samples: int
    seed: int

    @classmethod
    def of(cls, problem: str, basis: str, model: str, samples: int, seed: int) -> "Run":
        """Create a run. The samples or the seed become 0 if the result does not depend on them, so equal runs merge."""
        kind = MODELS[model]
        needs_samples = kind.is_trained or is_learned(basis)
        return cls(problem, basis, model, samples if needs_samples else 0, seed if kind.by_gradient else 0)

    @property
    def kind(self) -> ModelKind:
        return MODELS[self.model]

    @property
    def basis_tag(self) -> str:
        return tag_of(self.basis, self.samples)

    @property
    def floor(self) -> "Run":
        """The run of the projection on the same basis, whose error is a lower bound for models that use that basis."""
        return Run.of(self.problem, self.basis, FLOOR, self.samples, 0)

    def path(self, pattern: str = ERRORS) -> str:
        """The path of one of this run's files, by default the one with its errors."""
        return pattern.format(**vars(self), basis_tag=NO_BASIS if self.kind.basis == "none" else self.basis_tag)
