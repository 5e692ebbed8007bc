"""Collecting the names and descriptions that runs give their proteins. `batch.Claims` explains these claims."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.runs.batch import Claims, Precursors, Tallies
from ionrepo.schema.runtime.errors import listing
from ionrepo.science.arrays.codes import distinct_pairs, encode, groups, look_up_all

# In the order in which `protein_names.claims_in` takes them.
_PROTEIN_COLUMNS = ("proteins", "named_proteins", "genes", "entry_names", "description")


class CodedTexts(NamedTuple):
    """A column of texts, with each distinct text held once."""

    codes: np.ndarray  # for each row, a position in `texts`; -1 for none
    texts: pa.Array


def encode_protein_columns(table: pa.Table) -> dict[str, CodedTexts]:
    """Return the columns in which rows describe their proteins, by name."""
    return {name: CodedTexts(*encode(table[name])) for name in _PROTEIN_COLUMNS}


def collect_claims(protein_columns: dict[str, CodedTexts], rows: Precursors, tallies: Tallies) -> Claims:
    """Return the claims that each run's rows make. `protein_columns` are of the table that the rows come from."""
    # A wording is one combination of the columns' texts. Many rows share it, so each is read only once.
    codes = {name: column.codes[rows["position"]] for name, column in protein_columns.items()}
    wording_of_row, first_row = groups(*codes.values())
    texts_of_wordings = []
    for name, column in protein_columns.items():
        texts = np.array([*column.texts.to_pylist(), ""], object)  # the last is for code -1
        texts_of_wordings.append(texts[codes[name][first_row]])
    claims_by_wording = list(map(protein_names.claims_in, *texts_of_wordings))

    # Number the distinct claims, and list the pairs of a wording and one of its claims.
    numbers: dict[protein_names.Claim, int] = {}
    claim_of_pair = np.array(
        [numbers.setdefault(claim, len(numbers)) for claims in claims_by_wording for claim in claims], int
    )
    wording_of_pair = np.repeat(np.arange(len(claims_by_wording)), list(map(len, claims_by_wording)))

    run_of_use, wording_of_use = distinct_pairs(rows["run"], wording_of_row)
    use, claim = look_up_all(wording_of_use, wording_of_pair, claim_of_pair)
    run, claim = distinct_pairs(run_of_use[use], claim)

    _warn_of_dated_genes(CodedTexts(codes["genes"], protein_columns["genes"].texts), rows["run"], tallies)
    return Claims(distinct=list(numbers), run=run, claim=claim)


def _warn_of_dated_genes(genes: CodedTexts, run_of_row: np.ndarray, tallies: Tallies) -> None:
    dates_of_each = map(protein_names.dated_genes, genes.texts.to_pylist())
    dates_by_code = {code: dates for code, dates in enumerate(dates_of_each) if dates}
    if not dates_by_code:
        return
    all_dates = sorted(set().union(*dates_by_code.values()))
    tallies.warn(
        f"A spreadsheet has turned gene names into dates ({listing(all_dates, 3)}). "
        "They are left out; upload the tool's own file, or a FASTA, to get them.",
        run_of_row[np.isin(genes.codes, list(dates_by_code))],
    )
