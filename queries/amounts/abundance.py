"""How much of a protein is there, in each species and tissue or condition?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from psycopg.rows import dict_row

from ionrepo.queries.results.frames import frame
from ionrepo.queries.results.records import Record
from ionrepo.queries.selection.groupings import (
    MOST_FOLD_BETWEEN_METHODS,
    AmountOptions,
    Method,
    level_ranks,
    warn_of_method,
)
from ionrepo.queries.selection.lookup import NameMeaning, find_proteins, named_groups, refusal
from ionrepo.schema.connection.bulk_reading import read_numpy
from ionrepo.schema.connection.session import Connection, sql_file
from ionrepo.schema.runtime.errors import InputError, listing, warn

_FEWEST_GENES_TO_NORMALIZE = 3


def abundance(
    db: Connection, typed: list[str], run_ids: list[int], options: AmountOptions, *, normalize: bool, per_run: bool
) -> list[Record]:
    """Return the typed proteins' P1 and fmol: a row per protein, organism, level and channel, or `per_run`.

    The columns are those of `sql/abundance_per_level.sql` or `sql/abundance_per_run.sql` without the two that only
    serve warnings, and `method`. The column `level` is named for the grouping. `normalized` needs `normalize`.
    """
    proteins = find_proteins(db, typed, run_ids)
    options = options.checked(db, run_ids)
    size_factors = _size_factors(db, run_ids, options.method) if normalize else {}
    rows = _read_amounts(db, proteins, run_ids, options, size_factors, per_run=per_run)
    _report_absent(proteins, rows)
    _sort_rows(rows, typed, level_ranks(db, run_ids, options.by, [(row["study"], row["level"]) for row in rows]))

    differing = [row["protein"] for row in rows if row.pop("is_differing")]
    only_hi3 = [row["protein"] for row in rows if row.pop("is_by_hi3")]
    warn_of_method(options.method, "amount", differing=differing, only_hi3=only_hi3)
    return _with_public_columns(rows, options)


def _read_amounts(
    db: Connection,
    proteins: Mapping[str, NameMeaning],
    run_ids: list[int],
    options: AmountOptions,
    size_factors: Mapping[int, float],
    *,
    per_run: bool,
) -> list[Record]:
    summed = _sql("abundance").format(protein_amounts=_sql("protein_amounts"))
    ending = _sql("abundance_per_run" if per_run else "abundance_per_level")
    name_group_pairs = named_groups(proteins)
    parameters = options.sql_parameters() | {
        "names": [name for name, _ in name_group_pairs],
        "groups": [group_id for _, group_id in name_group_pairs],
        "runs": run_ids,
        "normalized_runs": list(size_factors),
        "size_factors": list(size_factors.values()),
        "most_fold": MOST_FOLD_BETWEEN_METHODS,
    }
    with db.cursor(row_factory=dict_row, binary=True) as cursor:
        return cursor.execute(summed + ending, parameters).fetchall()


def _sql(name: str) -> str:
    return sql_file("ionrepo.queries", f"amounts/{name}")


def _report_absent(proteins: Mapping[str, NameMeaning], rows: list[Record]) -> None:
    """Say why proteins have no row: in a warning, or in a NotFoundError if none has one."""
    with_amount = {row["protein"] for row in rows}
    absent = [name for name in proteins if name not in with_amount]
    if not absent:
        return
    reasons = [proteins[name].why_left_out for name in absent if proteins[name].why_left_out]
    unseen = [name for name in absent if not proteins[name].why_left_out]
    if unseen:
        reasons.append(f"{listing(unseen)}: no amount in the selected runs; not seen, or only through shared peptides.")
    if not rows:
        raise refusal(reasons)
    warn("\n".join(reasons))


def _sort_rows(rows: list[Record], typed: list[str], rank_of_level: Mapping[tuple[str | None, str], int]) -> None:
    """Sort by protein as typed, by organism, study and level. Organisms, channels and runs keep their order."""
    organisms = list(dict.fromkeys(row["organism"] for row in rows))
    rows.sort(
        key=lambda row: (
            typed.index(row["protein"]),
            organisms.index(row["organism"]),
            rank_of_level[row["study"], row["level"]],
        )
    )


def _with_public_columns(rows: list[Record], options: AmountOptions) -> list[Record]:
    """Return the rows with `level` named for the grouping, and with the method before the study."""
    # Grouped by tissue, organism or study, the levels are that very column, and merge with it.
    other_columns = (rows[0].keys() | {"method"}) - {"level", "tissue", "organism", "study"}
    heading = options.heading(other_columns)
    public_rows = []
    for row in rows:
        study = row.pop("study")
        public = {heading if name == "level" else name: value for name, value in row.items()}
        public["method"] = options.method
        public.setdefault("study", study)
        public_rows.append(public)
    return public_rows


def _size_factors(db: Connection, run_ids: list[int], method: Method) -> dict[int, float]:
    """Return each run's geometric mean P1 of the proteins that all runs have, relative to that of all runs.

    Proteins are matched by their gene, so that species can be compared. A fractionated sample counts as its first run.
    """
    fraction_column = "profile_fraction" if method == "profile" else "molar_fraction"
    amounts = read_numpy(
        db,
        "run_id group_id molar_fraction",
        f"""SELECT DISTINCT coalesce(run.summed_runs[1], run.id) AS run_id, group_id, channel,
                {fraction_column} AS molar_fraction
            FROM confident_amount
            JOIN run ON run.id = run_id
            WHERE run_id = ANY(%s)""",
        [run_ids],
    )
    genes = _genes_of_sample_proteins(db, np.unique(amounts["group_id"]).tolist(), run_ids)
    per_gene_and_run = pd.DataFrame(amounts).merge(genes).groupby(["gene", "run_id"])["molar_fraction"].sum()
    logs = np.log(per_gene_and_run)

    n_runs = len(np.unique(amounts["run_id"]))
    common_logs = logs[logs.groupby("gene").transform("size") == n_runs]
    n_common = common_logs.index.get_level_values("gene").nunique()
    if n_common < _FEWEST_GENES_TO_NORMALIZE:
        raise InputError(
            f"Normalizing needs {_FEWEST_GENES_TO_NORMALIZE} proteins that all selected runs have, and there are "
            f"{n_common}. Select fewer runs, or load a FASTA so that genes link the species."
        )
    return np.exp(common_logs.groupby("run_id").mean() - common_logs.mean()).to_dict()


def _genes_of_sample_proteins(db: Connection, group_ids: list[int], run_ids: list[int]) -> pd.DataFrame:
    """Return `group_id` and `gene`, in capitals, of those groups that are no contaminant or these runs' standard."""
    genes = frame(
        db,
        """SELECT id AS group_id, coalesce(genes, name) AS gene
           FROM protein_group
           WHERE id = ANY(%s)
               AND NOT is_contaminant
               AND name NOT IN (
                   SELECT coalesce(settings #>> '{standard,accession}', '') FROM run WHERE id = ANY(%s)
               )""",
        [group_ids, run_ids],
    )
    genes["gene"] = genes["gene"].map(str.upper)  # in SQL it would depend on the server's locale
    return genes
