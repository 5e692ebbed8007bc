import re
from collections import Counter
from functools import cache

import pandas as pd
import pytest

from ionrepo.schema.vocabulary import fold
from support.shared import PROJECT, real


def starter(name):
    return pd.read_csv(PROJECT / "schema" / "starter" / f"{name}.tsv", sep="\t", dtype=str, keep_default_na=False)


def test_tissues_and_their_parents_are_those_of_the_ontology():
    names, parents = {}, {}
    for stanza in real("reference/ontology/bto.obo").read_text(encoding="utf-8").split("\n\n"):
        if stanza.startswith("[Term]") and "is_obsolete: true" not in stanza:
            term, name = re.search(r"id: (\S+)\nname: (.*)", stanza).groups()
            names[term], parents[term] = name, re.findall(r"(?:is_a:|relationship: part_of) (BTO:\d+)", stanza)

    @cache
    def ancestors(term):
        return {ancestor for parent in parents.get(term, []) for ancestor in {parent} | ancestors(parent)}

    tissues = starter("tissues")
    assert len(tissues) >= 100
    for row in tissues.itertuples():
        assert names[row.tissue_id] == row.name
        assert set(filter(None, row.parents.split("|"))) <= ancestors(row.tissue_id) & set(tissues["tissue_id"])


@pytest.mark.parametrize("table", ["organisms", "tissues"])
def test_no_name_stands_for_two_terms(table):
    rows = starter(table)
    names = [{fold(name) for name in f"{row.name}|{row.synonyms}".split("|") if name} for row in rows.itertuples()]
    assert Counter(name for own in names for name in own).most_common(1)[0][1] == 1
