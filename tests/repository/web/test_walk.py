"""A walk through all pages, their links, the refusals and the failed jobs."""

import re
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urljoin, urlsplit

import pytest

import ionrepo
from ionrepo.api.declaration import questions_of
from support.pages import elements, fields, notes
from support.tables import MOUSE, study, write
from support.web import client_of, finished

PARAMETERS = [parameter for question in questions_of(ionrepo.Repository) for parameter in question.parameters.values()]
FLAGS = "|".join({"db", *(parameter.flag.replace("_", "-") for parameter in PARAMETERS)})
UNWORDED = re.compile(rf"[\ufdd0-\ufdd3]|\\ufdd[0-3]|%EF%B7%9[0-3]|(?<![\w-])--(no-)?({FLAGS})(?![\w-])", re.IGNORECASE)
FROM_A_PAGE = {"Ionrepo-Page-Options": "[organism rt_run]"}
ODD_TABLE = b"run,protein,peptide,Area\nr1,P1,PEPTIDEK,5\n"
TAKEN_ALONG = "organism=mouse&software=plain&include_unconfident=true"


def assert_is_worded(response):
    texts = [unquote(response.headers.get("ionrepo-warning", ""))]
    if not response.headers.get("content-type", "").startswith(("image/png", "application/pdf", "application/zip")):
        texts.append(response.text)
    for text in texts:
        unworded = UNWORDED.search(text)
        assert not unworded, (str(response.url), text[max(unworded.start() - 100, 0) : unworded.end() + 100])


@pytest.fixture(scope="module")
def laboratory(loaded, tmp_path_factory):
    """Yield a client of a repository with something for every page, and the jobs that it has had, by a word for each."""
    folder = tmp_path_factory.mktemp("walk")
    rows = study(runs=[f"r{number}" for number in range(1, 7)], n_proteins=3)
    rows.loc[0, "intensity"] *= 40  # to be flagged
    repo = loaded(write(folder / "a.tsv", rows), **MOUSE, instrument="Sim 1", jobs=1)
    repo.upload(
        write(folder / "b.tsv", study(1, ["untimed"], 1).drop(columns="rt_min")), organism="rat", tissue="heart"
    )
    repo.edit(["r1", "r2", "r3"], condition="fed", laboratory="East")
    repo.edit(["r4", "r5", "r6"], condition="fasted")
    repo.add_guide_set(instrument="Sim 1")
    repo.add_note("column changed", date="2024-03-25")
    fasta = f">sp|P0|A_MOUSE A kinase GN=Kin1\n{''.join(rows['peptide'].unique()[:5])}\n"
    stored_again = study(2, ["r1"], 1).to_csv(index=False)
    ignored_column = study(3, ["new"], 1).assign(genesymbol="Abc").to_csv(index=False)
    with client_of(repo, folder) as client:

        def job(route, field, name, content, **data):
            return finished(client, client.post(f"/api/v1{route}", files={field: (name, content)}, data=data))

        jobs = {
            "reference": job("/reference", "files", "a.fasta", fasta),
            "curation": finished(client, client.post("/api/v1/manage/curate", json={})),
            "match": job("/match/uploads", "file", "a.csv", rows.to_csv(index=False), proteins="P0 P1 nope"),
            "upload": job("/uploads", "files", "c.csv", ignored_column, **MOUSE),
            "conflict": job("/uploads", "files", "c.csv", stored_again, **MOUSE),
            "no origin": job("/uploads", "files", "c.csv", study(4, ["other"], 1).to_csv(index=False)),
            "odd upload": job("/uploads", "files", "odd.csv", ODD_TABLE, **MOUSE),
            "odd match": job("/match/uploads", "file", "odd.csv", ODD_TABLE),
            "match of libraries": job("/match/uploads", "file", "a.csv", stored_again, with_libraries="true"),
            "odd reference": job("/reference", "files", "odd.csv", ODD_TABLE),
            "odd library": job("/reference/libraries", "files", "odd.csv", ODD_TABLE),
            "odd refresh": job("/manage/refresh", "fasta", "odd.csv", ODD_TABLE),
        }
        yield client, jobs


def addresses_on(page):
    """Return where a page's links lead, and what it loads."""
    attributes = [element.attributes for element in elements(page, "a", "img", "source", "link", "script")]
    targets = [value for element in attributes for name, value in element.items() if name in ("href", "src", "srcset")]
    return [urljoin(str(page.url), target).partition("#")[0] for target in targets]


class Kind(NamedTuple):
    """What addresses have in common that differ only in a name or a value, but for a job's number and a format."""

    path: str
    parameters: frozenset

    @classmethod
    def of(cls, address):
        parts = urlsplit(re.sub("format=(png|pdf)", "format=svg", address))  # these are one drawing
        path = re.sub(r"/(proteins|peptides|runs)/.+", r"/\1/NAME", parts.path)
        parameters = parse_qsl(parts.query)
        names = {f"{name}={value}" if name in ("again", "format") else name for name, value in parameters}
        return cls(path, frozenset(name for name in names if not name.endswith("_sort")))

    def vouches_for(self, other):
        """A route that takes some parameters also takes fewer. A page may show other links then."""
        if self.path == other.path and self.path.startswith("/api/"):
            return other.parameters <= self.parameters
        return self == other


def test_every_link_of_every_page_leads_to_an_answer_that_takes_its_parameters(laboratory):
    client, _ = laboratory
    starts = [
        "/?",
        "/search?q=P&",
        "/compare?a=fed&b=fasted&",
        "/stoichiometry?proteins=P0+P1&",
        "/proteins/P0?companions=1&fragments=2&",
        "/assay?proteins=P0+P1&rt_run=r1&",
        "/assay?proteins=P0&window_min=2&include_flagged=true&",
    ]
    waiting = [f"http://localhost{start}{TAKEN_ALONG}" for start in starts] + ["http://localhost/upload"]
    visited = set()
    while waiting:
        address = waiting.pop(0)
        kind = Kind.of(address)
        if any(earlier.vouches_for(kind) for earlier in visited):
            continue
        visited.add(kind)
        response = client.get(address, follow_redirects=True)
        assert response.status_code == 200, (address, notes(response) or response.text)
        assert "means nothing here" not in response.text + response.headers.get("ionrepo-warning", ""), address
        assert_is_worded(response)
        if not urlsplit(address).path.startswith(("/api/", "/static/")):
            waiting += addresses_on(response)
    paths = {kind.path for kind in visited}
    assert {"/peptides/NAME", "/manage/flags", "/match/3/proteins/NAME", "/assay/of-map", "/api/v1/msstats"} <= paths


@pytest.mark.parametrize(
    "address",
    [
        "/proteins/P0?peptides=0",
        "/proteins/P0?by=sample",
        "/proteins/P1?method=hi3",
        "/proteins/P0?organism=rat",
        "/peptides/NOPEK",
        "/assay?proteins=P0+nope&rt_run=untimed",
        "/assay?proteins=P0&rt_run=r1&organism=rat",
        "/stoichiometry?proteins=P0&complex=x",
        "/stoichiometry?complex=x",
        "/compare?a=fed&b=nope",
        "/library/file?organism=rat",
        "/qc?last=-1",
        "/api/v1/ionmap",
        "/api/v1/ionmap?protein=P0&explain=true&predict=true",
        "/api/v1/assay?protein=P0&format=svg",
        "/api/v1/transitions?protein=P0&format=diann&organism=rat",
        "/api/v1/library?organism=rat",
        "/api/v1/matrix?unit=fmol",
        "/api/v1/msstats?by=sample",
        "/api/v1/stats?format=svg",
        "/api/v1/predict",
        "/api/v1/proteins/P1",
        "/api/v1/qc?format=mzqc&metric=n_proteins",
        "/api/v1/spectrum",
    ],
)
def test_a_refusal_or_a_warning_is_worded(laboratory, address):
    client, _ = laboratory
    for headers in ({}, FROM_A_PAGE, {"Accept": "text/html"}):
        response = client.get(address, headers=headers)
        assert response.status_code in (200, 400, 404, 422)
        assert response.status_code > 200 or notes(response) or "warning" in f"{response.headers}{response.text}"
        assert_is_worded(response)


def test_a_refused_change_is_worded(laboratory):
    client, _ = laboratory
    odd_file = ("odd.csv", ODD_TABLE)
    odd_sheet = ("sheet.csv", "run,tissue\nr1,livr\n")
    changes = [
        ("/api/v1/manage/remove", {"json": {}}),
        ("/api/v1/manage/edit", {"json": {"runs": ["r1"], "tissue": "livr"}}),
        ("/api/v1/manage/sheet", {"files": {"samples": odd_sheet}}),
        ("/api/v1/uploads", {"files": {"files": odd_file}, "data": {"max_q": "5"}}),
        ("/api/v1/uploads/check", {"files": {"files": odd_file}, "data": {"max_q": "5", "standard": "P1"}}),
        ("/api/v1/match/uploads", {"files": {"file": odd_file}, "data": {"ppm": "0"}}),
        ("/api/v1/annotate", {"data": {"peptide": "PEPTIDEK/2", "peaks": "1 2", "tolerance": "wide"}}),
        ("/annotate", {"data": {"peptide": "PEPTIDEK/2", "peaks": "1 2", "top": "0"}}),
        ("/uploads", {"files": {"files": odd_file}, "data": {"decimal": "dot"}}),
        ("/manage/remove", {"data": {}}),
        ("/manage/curate", {"data": {"min_runs": "1"}}),
        ("/manage/sheet", {"files": {"samples": odd_sheet}}),
        ("/qc", {"data": {"action": "add_guide_set", "guides": "r1"}}),
    ]
    for route, request in changes:
        response = client.post(route, **request, follow_redirects=True)
        assert re.search('"error"|"problems":{"|note problem" role="alert">.', response.text), route
        assert_is_worded(response)


def test_every_job_is_worded_for_whoever_reads_it(laboratory):
    client, jobs = laboratory
    assert [name for name, job in jobs.items() if job["status"] == "done"] == [
        "reference",
        "curation",
        "match",
        "upload",
    ]
    for route in ("uploads", "match", "manage/jobs", "openapi.json"):
        assert_is_worded(client.get(f"/api/v1/{route}"))
    for job in jobs.values():
        assert_is_worded(client.get(job["url"], headers=FROM_A_PAGE))
        assert_is_worded(client.get(job["url"].removeprefix("/api/v1")))
    assert "`replace" in jobs["conflict"]["error"]
    assert "“Replace what has the same name”" in notes(client.get(f"/uploads/{jobs['conflict']['id']}"))[0]


def test_a_job_advises_only_what_its_form_has(laboratory):
    client, jobs = laboratory
    upload, match = jobs["odd upload"], jobs["odd match"]
    assert "`column_" in upload["error"]
    assert "“Columns”" in notes(client.get(f"/uploads/{upload['id']}"))[0]
    form_again = client.get(f"/match?again={match['id']}")
    assert "file" in fields(form_again)
    for message in (match["error"], notes(client.get(f"/match/{match['id']}"))[0], notes(form_again)[0]):
        assert message.startswith("odd.csv")
        assert "`column" not in message and "“Columns”" not in message
