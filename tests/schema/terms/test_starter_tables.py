import re
import zipfile
from collections import Counter
from typing import NamedTuple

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


class Ontology(NamedTuple):
    names: dict[str, str]
    parents: dict[str, list[str]]


@pytest.fixture(scope="module")
def bto():
    """The terms of the BRENDA Tissue Ontology that are not obsolete."""
    ontology = Ontology(names={}, parents={})
    for stanza in real("reference/ontology/bto.obo").read_text(encoding="utf-8").split("\n\n"):
        if stanza.startswith("[Term]") and "is_obsolete: true" not in stanza:
            term, name = re.search(r"id: (\S+)\nname: (.*)", stanza).groups()
            ontology.names[term] = name
            ontology.parents[term] = re.findall(r"(?:is_a:|relationship: part_of) (BTO:\d+)", stanza)
    return ontology


@pytest.fixture(scope="module")
def tissue_parents():
    return {row.tissue_id: set(filter(None, row.parents.split("|"))) for row in starter("tissues").itertuples()}


def test_tissues_have_the_ontologys_names(bto):
    tissues = starter("tissues")
    assert len(tissues) >= 100
    assert tissues["tissue_id"].map(bto.names).tolist() == tissues["name"].tolist()


def test_tissue_parents_are_true_ancestors_and_none_is_redundant(bto, tissue_parents):
    assert any(tissue_parents.values())
    for term, parents in tissue_parents.items():
        assert parents <= ancestors(term, bto.parents) & tissue_parents.keys()
        assert not any(parents & ancestors(parent, tissue_parents) for parent in parents)


def test_no_relation_between_tissues_is_lost_by_accident(bto, tissue_parents):
    lost = {}
    for term in tissue_parents:
        starter_ancestors_in_bto = ancestors(term, bto.parents) & tissue_parents.keys()
        missing = starter_ancestors_in_bto - ancestors(term, tissue_parents)
        missing_names = {bto.names[ancestor] for ancestor in missing} - {"whole body"}
        if missing_names:
            lost[bto.names[term]] = missing_names
    assert lost == LEFT_OUT


def test_organisms_have_ncbis_names_where_the_dump_has_them():
    with zipfile.ZipFile(real("reference/taxonomy/taxdmp.zip")) as dump:
        rows = [line.split("\t")[::2] for line in dump.read("names.dmp").decode().splitlines()]
    names = {taxon: name for taxon, name, _, kind in rows if kind == "scientific name"}
    organisms = starter("organisms")
    in_dump = organisms[organisms["taxon_id"].isin(names) | organisms["name"].isin(names.values())]
    assert len(in_dump) >= 2
    assert in_dump["taxon_id"].map(names).tolist() == in_dump["name"].tolist()


def test_a_strain_lies_under_its_species():
    organisms = starter("organisms").set_index("taxon_id")
    strains = organisms[organisms["parent_id"] != ""]
    assert len(strains)
    for strain in strains.itertuples():
        assert strain.name.startswith(organisms.loc[strain.parent_id, "name"].removesuffix(" K-12") + " ")


@pytest.mark.parametrize("table", ["organisms", "tissues"])
def test_no_identifier_repeats(table):
    assert starter(table).iloc[:, 0].is_unique


@pytest.mark.parametrize("table", ["organisms", "tissues"])
def test_no_name_stands_for_two_terms(table):
    n_terms_by_name = Counter()
    for term in starter(table).itertuples():
        names = [term.name, *term.synonyms.split("|")]
        n_terms_by_name.update({fold(name) for name in names if name})
    assert set(n_terms_by_name.values()) == {1}
