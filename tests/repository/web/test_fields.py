"""Forms, routes and JSON bodies take their options from the declarations."""

import pytest

from ionrepo import Repository
from ionrepo.api.declaration import question_of
from ionrepo.web.server.parameters import FILTERS, as_pasted, pasted_names, web_limits, web_parameters
from support.pages import elements, fields, notes, plain_text, table
from support.tables import MOUSE, study, write
from support.web import client_of

FILTERED_PAGES = [
    "/proteins",
    "/proteins/P1",
    "/peptides/PEPTIDEK",
    "/compare",
    "/stoichiometry",
    "/assay",
    "/library",
    "/match",
    "/runs",
    "/qc",
]


@pytest.mark.parametrize(
    ("address", "method", "names"),
    [
        ("/proteins", Repository.proteins, ["min_runs"]),
        ("/proteins/Pdha1", Repository.ionmap, ["peptides", "fragments", "companions"]),
        ("/assay", Repository.assay, ["peptides", "fragments", "window_min"]),
        ("/library", Repository.export_library, ["min_runs", "fragments"]),
        ("/match", Repository.match, ["ppm", "minutes", "mobility", "max_q", "peptides", "fragments", "companions"]),
        ("/upload", Repository.upload, ["max_q", "max_fpr"]),
        ("/manage/flags", Repository.curate, ["min_runs"]),
        ("/annotate", Repository.annotate, ["top"]),
    ],
)
def test_a_numbers_field_has_its_declared_label_default_and_limits(demo_client, address, method, names):
    page = demo_client.get(address)
    for name in names:
        parameter = question_of(method).parameters[name]
        field = fields(page)[name]
        shown = [float(field[attribute]) if field.get(attribute) else None for attribute in ("value", "min", "max")]
        assert shown == [parameter.default, *web_limits(parameter)], name
        assert parameter.label in plain_text(page.text)


@pytest.mark.parametrize(
    ("method", "route", "form_page"),
    [(Repository.upload, "/uploads", "/upload"), (Repository.match, "/match/uploads", "/match")],
)
def test_a_route_with_files_and_its_form_take_every_option_of_their_method(demo_client, method, route, form_page):
    declared = {parameter.flag for parameter in web_parameters(question_of(method))}
    declared = {"column_intensity" if flag == "column" else flag for flag in declared}
    operation = demo_client.get("/api/v1/openapi.json").json()["paths"][f"/api/v1{route}"]["post"]
    assert declared <= operation["requestBody"]["content"]["multipart/form-data"]["schema"]["properties"].keys()
    # A page has a pasted list of proteins, whose unknown names are skipped, and only those filters that are of use.
    assert declared - {"protein", "skip_unknown", *FILTERS} <= fields(demo_client.get(form_page)).keys()


def test_a_json_body_has_its_declared_default_and_limits(demo_client):
    schemas = demo_client.get("/api/v1/openapi.json").json()["components"]["schemas"]
    min_runs = schemas["Curation"]["properties"]["min_runs"]
    assert (min_runs["default"], min_runs["minimum"], min_runs["maximum"]) == (5, 4, 100_000)
    assert demo_client.post("/api/v1/manage/curate", json={"min_runs": 3}).status_code == 422
    corrections = {parameter.name for parameter in web_parameters(question_of(Repository.edit))}
    assert schemas["Correction"]["properties"].keys() == corrections - {"run"} | {"runs"}


def test_a_value_beyond_its_limits_is_refused_on_the_page_with_its_form(demo_client):
    page = demo_client.get("/assay?proteins=Pdha1&peptides=51")
    assert (page.status_code, notes(page)) == (422, ["The value of “Peptides a protein” must be from 1 to 50, not 51."])
    assert fields(page)["peptides"]["value"] == "51"
    assert ">Pdha1</textarea>" in page.text


def test_every_page_has_all_filters_that_tell_runs_apart(repo, tmp_path):
    origin = {"experiment": "a", "instrument": "Sim 1", "condition": "fed", "laboratory": "East"}
    repo.upload(write(tmp_path / "a.tsv", study(runs=["r1"], n_proteins=2)), **MOUSE, **origin)
    with client_of(repo, tmp_path) as client:
        assert FILTERS.keys().isdisjoint(fields(client.get("/runs")))
        # This run states no instrument, condition or laboratory, which is a difference too.
        repo.upload(write(tmp_path / "b.tsv", study(runs=["r2"], n_proteins=2)), organism="rat", tissue="heart")
        repo._db.execute("UPDATE run SET software = 'DIA-NN' WHERE name = 'r2'")
        for address in FILTERED_PAGES:
            assert FILTERS.keys() - fields(client.get(address)).keys() == {"run"}, address
            options = [option.attributes for option in elements(client.get(f"{address}?run=r2&run=r*"), "option")]
            assert {"r2", "r*"} <= {option["value"] for option in options if "selected" in option}, address
        assert table(client.get("/runs?software=DIA-NN"), "runs")["run"] == ["r2"]
        assert table(client.get("/runs?laboratory=East"), "runs")["run"] == ["r1"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("\ufeffP1, P2\r\n'P3';\tP4;P5", ["P1", "P2", "P3", "P4;P5"]),
        ('"P1","P2" "P3, P4"', ["P1", "P2", "P3", "P4"]),
        ('P1 "[ RT-Cal protein ]"', ["P1", "[ RT-Cal protein ]"]),
        (">sp|P1|A_MOUSE Ligand of CD4 OS=Mus musculus\nP2", ["sp|P1|A_MOUSE", "P2"]),
    ],
)
def test_a_pasted_list_is_split_into_names_and_comes_back_whole(text, names):
    assert pasted_names(text) == names
    assert pasted_names(as_pasted(names)) == names
