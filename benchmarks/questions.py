"""Questions to the repositories that `uploads` has made."""

import html
import re
import shutil
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from urllib.parse import quote

import duckdb
import httpx
import numpy as np
import pandas as pd
from data import ModernStudy
from measure import IONREPO, cost, report, run_command, seconds, seconds_in_turns
from preparing import HUMAN

import ionrepo
from support.web import serving

_ION = ["peptidoform", "charge", "ion"]
_FRAGMENTS = "SELECT * FROM fragments WHERE peptidoform IN (SELECT peptidoform FROM peptides WHERE protein_group = %s)"
_N_READERS = 20
_CONNECTIONS_OF_A_BROWSER = 6


def paper(work: Path) -> None:
    """Ask about a protein and a run, in the repository of the paper's size."""
    _time_questions(work / "paper.db")


def tenfold(work: Path) -> None:
    """Ask the same in the largest repository."""
    _time_questions(work / "tenfold.db")


def _time_questions(database: Path) -> None:
    """Time the questions for each software's first run. pandas and DuckDB answer one from an export, for comparison."""
    export = database.with_suffix(".parquet")
    shutil.rmtree(export, ignore_errors=True)
    with ionrepo.connect(database) as repo:
        views = ("--view", "fragments", "--view", "peptides")
        report("export parquet, two views", cost(*IONREPO, "export", "parquet", "-o", export, *views, "--db", repo.url))
        runs = repo.runs().drop_duplicates("software")
        for run, software in zip(runs["run"], runs["software"], strict=True):
            group, *others = _typical_groups(repo, run)
            report(f"a protein of the {software} runs", f"{len(repo.sql(_FRAGMENTS, [group])):,} fragments")
            questions = {
                "ion map, API": partial(repo.ionmap, group),
                "view ion_maps": partial(repo.sql, "SELECT * FROM ion_maps WHERE protein_group = %s", [group]),
                "view fragments": partial(repo.sql, _FRAGMENTS, [group]),
                "ion map, pandas on Parquet": partial(_ion_map_by_pandas, export, group),
                "ion map, DuckDB on Parquet": partial(_ion_map_by_duckdb, export, group),
                "ion map with two companions": partial(repo.ionmap, group, companions=2),
                "stoichiometry of four": partial(repo.stoichiometry, group, *others),
                "a run's QC": partial(repo.qc, run),
            }
            for what, question in questions.items():
                report(what, f"{seconds(question, repeats=5) * 1000:,.0f} ms")


def _typical_groups(repo: ionrepo.Repository, run: str) -> list[str]:
    """Return four of the run's proteins, from the middle by number of peptides."""
    groups = repo.sql("SELECT protein_group FROM proteins WHERE run = %s ORDER BY n_peptides, 1", [run])
    middle = len(groups) // 2
    return groups["protein_group"][middle : middle + 4].tolist()


def _ion_map_by_pandas(export: Path, group: str) -> pd.DataFrame:
    peptides = pd.read_parquet(export / "peptides", columns=["peptidoform"], filters=[("protein_group", "=", group)])
    of_peptides = [("peptidoform", "in", set(peptides["peptidoform"]))]
    fragments = pd.read_parquet(export / "fragments", columns=[*_ION, "f1", "f2"], filters=of_peptides)
    return fragments.groupby(_ION).agg(["count", "mean", "std"])


def _ion_map_by_duckdb(export: Path, group: str) -> pd.DataFrame:
    query = """SELECT peptidoform, charge, ion, count(*), avg(f1), stddev_samp(f1), avg(f2), stddev_samp(f2)
               FROM read_parquet(?)
               WHERE peptidoform IN (SELECT peptidoform FROM read_parquet(?) WHERE protein_group = ?)
               GROUP BY ALL"""
    return duckdb.execute(query, [f"{export}/fragments/*/*", f"{export}/peptides/*/*", group]).df()


def commands(work: Path) -> None:
    """Time two quick commands, each beside a Python that only imports the libraries that it needs."""
    with ionrepo.connect(work / "paper.db") as repo:
        group = _typical_groups(repo, repo.runs()["run"][0])[0]
        for arguments, imports in ((["--help"], "typer"), (["ionmap", group, "--db", repo.url], "psycopg, sqlalchemy")):
            ours_s, bare_s = seconds_in_turns(
                partial(run_command, *IONREPO, *arguments),
                partial(run_command, sys.executable, "-c", f"import {imports}"),
            )
            report(
                f"{arguments[0]}, against importing {imports}",
                f"{ours_s:.2f} s / {bare_s:.2f} s = {ours_s / bare_s:.1f}",
            )


def web(work: Path) -> None:
    """Let twenty readers ask for a protein about once a second each, while a run of today's size is uploaded."""
    file = ModernStudy().write(0, work / "run.parquet")
    uploaded = threading.Event()
    with ionrepo.connect(work / "paper.db") as repo, serving(repo.url, work) as (address, _):
        groups = repo.sql("SELECT DISTINCT protein_group FROM proteins WHERE is_confident ORDER BY 1")
        names = groups["protein_group"].to_numpy()
        with httpx.Client(base_url=address, timeout=60) as client, ThreadPoolExecutor(_N_READERS) as pool:
            client.get(f"/api/v1/proteins/{names[0]}")  # the first request pays for the imports
            readers = [pool.submit(_read_until, uploaded, client, names, seed) for seed in range(_N_READERS)]
            try:
                run_command(*IONREPO, "upload", file, *HUMAN, "--db", repo.url)
            finally:
                uploaded.set()
            times_ms = np.concatenate([reader.result() for reader in readers]) * 1000
        repo.remove("modern_000")
    median_ms, slow_ms = np.percentile(times_ms, [50, 95])
    report(
        f"a protein by the web, {len(times_ms)} requests: median; 95th percentile",
        f"{median_ms:.0f} ms; {slow_ms:.0f} ms",
    )


def _read_until(end: threading.Event, client: httpx.Client, proteins: np.ndarray, seed: int) -> list[float]:
    """Ask for random proteins at random moments, and return the seconds that each answer took."""
    random = np.random.default_rng(seed)
    times = []
    while not end.wait(random.exponential(1)):
        start = time.perf_counter()
        client.get(f"/api/v1/proteins/{random.choice(proteins)}").raise_for_status()
        times.append(time.perf_counter() - start)
    return times


def pages(work: Path) -> None:
    """Time each page with its figures, which are fetched side by side as a browser does."""
    with (
        ionrepo.connect(work / "paper.db") as repo,
        serving(repo.url, work) as (address, _),
        httpx.Client(base_url=address, timeout=60) as client,
        ThreadPoolExecutor(_CONNECTIONS_OF_A_BROWSER) as pool,
    ):

        def fetch(path: str) -> str:
            """Return an answer that the server cannot have remembered, as its address is new."""
            new_address = httpx.URL(path).copy_add_param("visit", time.perf_counter_ns())
            return client.get(new_address).raise_for_status().text

        def visit(path: str) -> int:
            """Fetch a page and its figures, and return the number of those."""
            figures = re.findall(r'<img src="(/(?!static/)[^"]+)', fetch(path))
            return len(list(pool.map(fetch, map(html.unescape, figures))))

        for path in _page_paths(repo):
            n_figures = visit(path)
            report(f"`{path}`, {n_figures} figure(s)", f"{seconds(partial(visit, path), repeats=5):.2f} s")


def _page_paths(repo: ionrepo.Repository) -> list[str]:
    runs = repo.runs()
    run = runs["run"][0]
    tissues = runs["tissue"].unique()
    typical = _typical_groups(repo, run)
    commonest = repo.sql("SELECT protein_group FROM proteins GROUP BY 1 ORDER BY sum(n_peptides) DESC").iloc[0, 0]
    peptide = quote(repo.ionmap(commonest)["peptidoform"][0], safe="")
    return [
        "/",
        "/search?q=sim",
        "/proteins",
        f"/proteins/{typical[0]}",
        f"/proteins/{commonest}",
        f"/peptides/{peptide}",
        f"/peptides/{peptide}?mirror={run}",
        f"/compare?by=tissue&a={tissues[0]}&b={tissues[1]}",
        f"/stoichiometry?proteins={'+'.join(typical)}",
        f"/assay?proteins={'+'.join(typical)}",
        "/library",
        "/match",
        "/annotate",
        "/runs",
        f"/runs/{run}",
        "/qc",
        "/upload",
        "/reference",
        "/manage",
        "/account",
        "/api",
    ]
