"""The names that runs give their proteins."""

import numpy as np
import pyarrow as pa

from ionrepo.loaders.formats import protein_names
from ionrepo.loaders.runs.batch import (
    Claims,
    Precursors,
    Tallies,
)
from ionrepo.schema.runtime.errors import listing
from ionrepo.science.arrays.codes import (
    distinct_pairs,
    groups,
    join,
)

SAID_OF_PROTEINS = ("proteins", "named_proteins", "genes", "entry_names", "description")


def collect_claims(said: dict[str, tuple[np.ndarray, pa.Array]], rows: Precursors, tallies: Tallies) -> Claims:
    """Each distinct thing that the rows say of proteins is read once."""
    codes = [own[rows["position"]] for own, _ in said.values()]
    remark, first = groups(*codes)
    texts = [
        np.array([*distinct.to_pylist(), ""], object)[own[first]]
        for own, (_, distinct) in zip(codes, said.values(), strict=True)
    ]
    made = list(map(protein_names.claims_in, *texts))
    numbers: dict[protein_names.Claim, int] = {}
    claim = np.array([numbers.setdefault(one, len(numbers)) for own in made for one in own], int)
    run, remark = distinct_pairs(rows["run"], remark)
    place, claim = join(remark, np.repeat(np.arange(len(made)), list(map(len, made))), claim)

    genes, written = codes[SAID_OF_PROTEINS.index("genes")], said["genes"][1].to_pylist()
    if dated := {code: own for code, text in enumerate(written) if (own := protein_names.dated_genes(text))}:
        tallies.warn(
            f"A spreadsheet has turned gene names into dates ({listing(sorted(set().union(*dated.values())), 3)}). "
            "They are left out; upload the tool's own file, or a FASTA, to get them.",
            rows["run"][np.isin(genes, list(dated))],
        )
    return Claims(list(numbers), *distinct_pairs(run[place], claim))
