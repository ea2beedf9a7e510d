"""The key `elasticity` of a problem file."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import pydantic

from pgvarmion.forms.elasticity import lame_parameters
from pgvarmion.forms.expressions import Expression, chained
from pgvarmion.problem.coefficients import Parser, Reaction, in_region, parse_scalar
from pgvarmion.schema import Settings


class Material(Settings):
    """An isotropic material. Young's modulus and Poisson's ratio are each one formula, or one for each region."""

    ADVICE: ClassVar = {"thickness": "with a mesh file, write `mesh.thickness`. A box has the thickness 1."}

    young: Reaction
    poisson: Reaction
    plane: Literal["stress", "strain"] | None = None

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _regions_first(cls, content: Any, validate: Any) -> Any:
        """Let {steel: {young: …, poisson: …}} stand for {young: {steel: …}, poisson: {steel: …}}."""
        if not isinstance(content, Mapping) or content.keys() & {"young", "poisson"}:
            return validate(content)
        turned: dict[str, Any] = {key: value for key, value in content.items() if not isinstance(value, Mapping)}
        for region, material in content.items():
            for key, value in material.items() if isinstance(material, Mapping) else ():
                if key != "plane":
                    turned.setdefault(key, {})[region] = value
                elif turned.setdefault(key, value) != value:
                    raise ValueError("`plane` differs between regions. Give it once, beside them.")
        return validate(turned)

    def lame(self, parse: Parser) -> tuple[Expression, Expression]:
        """λ and μ. They are formed region by region, so that parameters stay apart from the regions' indicators."""
        firsts, shears = [], []
        for (first, young), (second, poisson) in self._materials():
            formulas = (
                parse_scalar("elasticity.young", young, parse),
                parse_scalar("elasticity.poisson", poisson, parse),
            )
            pair = lame_parameters(*formulas, self.plane)
            for region in dict.fromkeys(filter(None, (first, second))):
                pair = in_region(region, pair[0]), in_region(region, pair[1])
            firsts.append(pair[0])
            shears.append(pair[1])
        return chained("Add", firsts), chained("Add", shears)

    def _materials(self) -> list[tuple[tuple[str, str], tuple[str, str]]]:
        """Each modulus and each ratio that can meet, with their regions. The empty name stands for everywhere."""
        young, poisson = (each if isinstance(each, dict) else {"": each} for each in (self.young, self.poisson))
        if young.keys() == poisson.keys():
            return [((region, young[region]), (region, poisson[region])) for region in young]
        return [(first, second) for first in young.items() for second in poisson.items()]
