"""What the routes make of their parameters, and how their warnings travel."""

import io
import zipfile
from urllib.parse import unquote

import httpx
import pandas as pd
import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ionrepo.web.rendering.wording import warning_header
from support.tables import MOUSE, spectrum, write
from support.web import client_of, serving_in_a_thread


@pytest.mark.parametrize(
    ("address", "meant"),
    [
        ("/api/v1/runs?tisue=heart", "tissue"),
        ("/api/v1/runs?Tissue=heart", "tissue"),
        ("/api/v1/ionmap?protein=Pdha1&include-flagged=true", "include_flagged"),
        ("/api/v1/library?minruns=2", "min_runs"),
        ("/api/v1/proteins/Pdha1?companion=2", "companions"),
        ("/api/v1/manage/remove?experiments=a", "experiment"),
        ("/runs?tisue=heart", "tissue"),
    ],
)
def test_a_misspelled_parameter_is_refused(demo_client, address, meant):
    response = demo_client.get(address)
    assert response.status_code == 422
    assert f"Did you mean '{meant}'?" in response.text.replace("&#39;", "'")


def test_any_other_parameter_gets_a_warning(demo_client):
    response = demo_client.get("/api/v1/runs?colour=red")
    assert len(response.json()) == 19
    assert response.headers["ionrepo-warning"] == "The parameter 'colour' means nothing here, and was ignored."
    assert "colour&#39; means nothing here" in demo_client.get("/runs?colour=red").text
    assert "means nothing" not in demo_client.get("/runs?runs_sort=run&include_unconfident=true").text


def test_a_file_on_the_server_cannot_be_named(demo_client):
    response = demo_client.get("/api/v1/ionmap?protein=Pdha1&model=model.npz")
    assert (response.status_code, "server's own computer" in response.json()["error"]) == (400, True)


def test_losses_reach_the_map(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"y3": 5, "y4": 4, "y5-H2O": 3})), **MOUSE)
    with client_of(repo, tmp_path) as client:
        ions = [
            {row["ion"] for row in client.get(f"/api/v1/ionmap?protein=P1&losses={losses}").json()} for losses in (0, 1)
        ]
    assert ions == [{"y3", "y4"}, {"y3", "y4", "y5-H2O"}]


@pytest.mark.parametrize(
    "route", ["ionmap", "abundance", "stoichiometry", "peptides", "coverage", "assay", "transitions"]
)
def test_a_list_of_proteins_has_a_limit(demo_client, route):
    response = demo_client.get(f"/api/v1/{route}", params={"protein": [f"P{number}" for number in range(301)]})
    assert (response.status_code, "at most 300" in response.json()["error"]) == (400, True)


def test_a_pasted_list_may_start_with_a_byte_order_mark(demo_client):
    response = demo_client.get("/api/v1/assay", params={"proteins": "\ufeffPdha1\r\nPdhb", "organism": "rat"})
    assert {row["genes"] for row in response.json()} == {"Pdha1", "Pdhb"}


def test_a_library_is_written_within_the_pool_and_its_time_limit(repo, tmp_path):
    repo.upload(write(tmp_path / "a.tsv", spectrum(ions={"y3": 5, "y4": 4, "y5": 3})), **MOUSE)
    with client_of(repo, tmp_path, query_seconds=1) as client, psycopg.connect(repo.url) as blocker:
        assert client.get("/api/v1/library?format=msp").status_code == 200
        blocker.execute("LOCK ionrepo_store.ion")
        response = client.get("/api/v1/library?format=msp")
    assert (response.status_code, "took too long" in response.json()["error"]) == (503, True)


def test_the_views_download_as_a_zip(demo_client, demo):
    response = demo_client.get("/api/v1/parquet?view=runs&organism=rat")
    with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith(".parquet"))
        runs = pd.read_parquet(io.BytesIO(archive.read(name)))["run"]
    assert sorted(runs) == demo[0].runs(organism="rat")["run"].tolist()


@given(st.lists(st.text(min_size=1, max_size=20), min_size=1, max_size=3), st.integers(1, 1000))
def test_any_warnings_make_a_valid_header(texts, repeats):
    header = warning_header([text * repeats for text in texts])
    assert header.isascii() and header.isprintable() and header == header.strip()
    assert len(header) < 3100


def test_long_warnings_pass_a_real_server_on_every_route(demo, tmp_path):
    unknown = {f"{'王 é' * 20} {number}": "1" for number in range(12)}
    with serving_in_a_thread(demo[0].url, tmp_path) as address, httpx.Client(base_url=address, timeout=60) as client:
        paths = [
            path for path, methods in client.get("/api/v1/openapi.json").json()["paths"].items() if "get" in methods
        ]
        routes = [path for path in paths if path.startswith("/api/") and "{" not in path]
        assert len(routes) > 30
        for route in routes:
            header = client.get(route, params=unknown | {"organism": "yeast"}).headers["ionrepo-warning"]
            assert unquote(header).startswith("The parameter '王 é") and header.endswith("(cut short)"), route
        names = " ".join(["Pdha1", *(f"unknown{number}" for number in range(200))])
        response = client.get("/api/v1/transitions", params={"proteins": names})
        assert (response.status_code, response.headers["ionrepo-warning"].endswith("(cut short)")) == (200, True)
        assert len(response.text.splitlines()) > 9
