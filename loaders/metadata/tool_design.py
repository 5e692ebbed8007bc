"""What a result file's own columns say of its runs' conditions, samples and fractions."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class ToolDesign:
    """What a run's rows say of it. A field is None unless they give exactly one value."""

    condition: str | None
    sample: str | None
    fraction: str | None
    injection: str | None  # a technical replicate, whose fractions are summed
    replicate_name: str | None  # Skyline's: the files that share one are the parts of one measurement

    @classmethod
    def of_rows(cls, rows: pa.Table) -> "ToolDesign":
        """Return the design in a run's rows, which have the columns of `formats.base.ROWS`."""
        return cls(**{name: _only_value(rows[name]) for name in cls.__dataclass_fields__})


def design_columns(designs: Mapping[str, ToolDesign]) -> dict[str, dict[str, Any]]:
    """Return the columns of the run table for each run of one file. Both are by the runs' names."""
    runs_of_replicate = defaultdict(list)
    for name in sorted(designs):
        runs_of_replicate[designs[name].replicate_name].append(name)

    columns_by_run = {}
    for name, design in designs.items():
        columns: dict[str, Any] = {"condition": design.condition, "sample": design.sample, "fraction": design.fraction}
        injection = design.injection
        parts = runs_of_replicate[design.replicate_name]
        if design.replicate_name and len(parts) > 1:
            columns["sample"] = design.sample or design.replicate_name
            columns["fraction"] = str(parts.index(name) + 1)
            injection = design.replicate_name if design.sample else None
        if injection:
            columns["attributes"] = {"technical replicate": injection}
        columns_by_run[name] = columns
    return columns_by_run


def _only_value(column: pa.ChunkedArray) -> str | None:
    if column.null_count == len(column):
        return None
    values = column.drop_null().unique().to_pylist()
    return values[0] if len(values) == 1 else None
