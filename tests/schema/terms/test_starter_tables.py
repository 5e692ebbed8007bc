import re
import zipfile
from collections import Counter

import pandas as pd
import pytest

from ionrepo.schema.terms.vocabulary import fold
from support.shared import PROJECT, real

# BTO has these, but a filter for the ancestor must not return the term. Nothing counts as part of "whole body" either.
LEFT_OUT = {
    "hippocampus": {"temporal lobe", "cerebral cortex"},
    "amygdala": {"temporal lobe", "cerebral cortex"},
    "corpus striatum": {"cerebral cortex"},
    "cerebellum": {"brain stem"},
    "substantia nigra": {"cerebral cortex", "forebrain"},
    "olfactory bulb": {"frontal lobe", "cerebral cortex"},
    "hypophysis": {"cerebellum", "brain stem", "brain", "central nervous system", "nervous system"},
    "blood serum": {"blood plasma"},
    "blood platelet": {"blood plasma"},
    "cerebrospinal fluid": {"spinal cord", "central nervous system", "nervous system"},
    "astrocyte": {"brain", "spinal cord"},
    "leaf": {"seed", "seedling"},
}


def starter(name):
    return pd.read_csv(
        PROJECT / "schema" / "terms" / "starter" / f"{name}.tsv", sep="\t", dtype=str, keep_default_na=False
    )


def ancestors(term, parents):
    return {ancestor for parent in parents.get(term, []) for ancestor in {parent} | ancestors(parent, parents)}


@pytest.fixture(scope="module")
def bto():
    """Names and parents of the terms that are not obsolete."""
    names, parents = {}, {}
    for stanza in real("reference/ontology/bto.obo").read_text(encoding="utf-8").split("\n\n"):
        if stanza.startswith("[Term]") and "is_obsolete: true" not in stanza:
            term, name = re.search(r"id: (\S+)\nname: (.*)", stanza).groups()
            names[term], parents[term] = name, re.findall(r"(?:is_a:|relationship: part_of) (BTO:\d+)", stanza)
    return names, parents


@pytest.fixture(scope="module")
def tissue_parents():
    return {row.tissue_id: set(filter(None, row.parents.split("|"))) for row in starter("tissues").itertuples()}


def test_tissues_have_the_ontologys_names(bto):
    tissues = starter("tissues")
    assert len(tissues) >= 100
    assert tissues["tissue_id"].map(bto[0]).tolist() == tissues["name"].tolist()


def test_tissue_parents_are_true_ancestors_and_none_is_redundant(bto, tissue_parents):
    for term, own in tissue_parents.items():
        assert own <= ancestors(term, bto[1]) & tissue_parents.keys()
        assert not any(own & ancestors(parent, tissue_parents) for parent in own)


def test_no_relation_between_tissues_is_lost_by_accident(bto, tissue_parents):
    names, parents = bto
    lost = {}
    for term in tissue_parents:
        missing = (ancestors(term, parents) & tissue_parents.keys()) - ancestors(term, tissue_parents)
        if named := {names[ancestor] for ancestor in missing} - {"whole body"}:
            lost[names[term]] = named
    assert lost == LEFT_OUT


def test_organisms_have_ncbis_names_where_the_dump_has_them():
    with zipfile.ZipFile(real("reference/taxonomy/taxdmp.zip")) as dump:
        rows = [line.split("\t")[::2] for line in dump.read("names.dmp").decode().splitlines()]
    names = {taxon: name for taxon, name, _, kind in rows if kind == "scientific name"}
    organisms = starter("organisms")
    known = organisms[organisms["taxon_id"].isin(names) | organisms["name"].isin(names.values())]
    assert len(known) >= 2
    assert known["taxon_id"].map(names).tolist() == known["name"].tolist()


def test_a_strain_lies_under_its_species():
    organisms = starter("organisms").set_index("taxon_id")
    for strain in organisms[organisms["parent_id"] != ""].itertuples():
        assert strain.name.startswith(organisms.loc[strain.parent_id, "name"].removesuffix(" K-12") + " ")


@pytest.mark.parametrize("table", ["organisms", "tissues"])
def test_no_identifier_repeats(table):
    assert starter(table).iloc[:, 0].is_unique


@pytest.mark.parametrize("table", ["organisms", "tissues"])
def test_no_name_stands_for_two_terms(table):
    rows = starter(table)
    names = [{fold(name) for name in f"{row.name}|{row.synonyms}".split("|") if name} for row in rows.itertuples()]
    assert Counter(name for own in names for name in own).most_common(1)[0][1] == 1
