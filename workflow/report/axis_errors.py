"""The mean errors along one axis of a study, and their table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pgvarmion.io.hdf5 import read_results
from pgvarmion.learning.numerics.statistics import relative_pct
from pgvarmion.workflow.report.tables import Table, mean_and_spread

Point = Sequence[Any]  # the name of a line, the value of the quantity or None, and the path of an errors file


class AxisErrors(NamedTuple):
    """`lines` has, by line and by value, the (seeds, test sets) mean errors in percent. None stands for all values."""

    values: list[Any]  # rising numbers, or else texts in the config's order
    datasets: list[str]
    lines: dict[str, dict[Any, np.ndarray]]

    @classmethod
    def of(cls, quantity: str, points: Sequence[Point]) -> "AxisErrors":
        results = {path: read_results(path) for *_, path in points}
        families = {value.partition("-")[0] for _, value, _ in points if quantity == "modes" and value}
        found: dict[str, dict[Any, dict[str, list[float]]]] = {}
        for line, value, path in points:
            if quantity == "modes" and value:
                line += f", {value.partition('-')[0]}" if len(families) > 1 else ""
                value = results[path]["modes"]
            found.setdefault(line, {}).setdefault(_as_number(value), {})[path] = _mean_errors(results[path])
        lines = {line: _stacked_by_seed(by_value) for line, by_value in found.items()}
        values = list(dict.fromkeys(value for line in lines.values() for value in line if value is not None))
        return cls(sorted(values) if are_numbers(values) else values, results[points[0][2]]["datasets"], lines)


def _mean_errors(results: Mapping[str, Any]) -> list[float]:
    return [relative_pct(*pair).mean() for pair in zip(results["error"], results["norm"], strict=True)]


def _stacked_by_seed(by_value: Mapping[Any, Mapping[str, list[float]]]) -> dict[Any, np.ndarray]:
    return {value: np.array(list(seeds.values())) for value, seeds in by_value.items()}


def are_numbers(values: Sequence[Any]) -> bool:
    return not any(isinstance(each, str) for each in values)


def _as_number(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def axis_table(axis: Mapping[str, Any]) -> Table:
    """A row for each test set and model, and a column for each value."""
    errors, rows = AxisErrors.of(axis["quantity"], axis["points"]), []
    for column, dataset in enumerate(errors.datasets):
        for line, by_value in errors.lines.items():
            seeds = [by_value.get(value, by_value.get(None)) for value in errors.values]
            rows.append([dataset, line, *("-" if each is None else mean_and_spread(each[:, column]) for each in seeds)])
    header = ["test set", "model", *map(value_text, errors.values)]
    note = f"{axis['description']} Errors are in %, and ± is the standard deviation over seeds."
    return Table(axis["title"], header, rows, note, labels=2)
