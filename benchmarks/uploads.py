"""Uploads, beside a peer and beside the floor: parsing with pyarrow, and a bare binary COPY of the same rows."""

import shutil
import sys
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psycopg
import pyarrow as pa
from data import ModernStudy, paper_study, repeated_report
from measure import IONREPO, cost, report, running, seconds
from pyarrow import csv, parquet

import ionrepo

HUMAN = ("--organism", "human", "--tissue", "unknown")
_TABLES = ("observation", "side_observation", "peptide_amount", "protein_amount")
_BLOCK_BYTES = 2**20
_MODERN_RUNS = 60


def fresh(folder: Path) -> ionrepo.Repository:
    shutil.rmtree(folder, ignore_errors=True)
    return ionrepo.connect(folder)


def floor(repo: ionrepo.Repository, parse: Callable[[], object], *, with_indexes: bool = False) -> float:
    """The rows are taken from the finished upload, ready encoded, and go into empty tables."""
    (total,) = seconds(parse, repeats=1)
    with psycopg.connect(repo.url, autocommit=True) as db:
        for table in _TABLES:
            db.execute(f"CREATE TABLE public.bare (LIKE ionrepo_store.{table}{' INCLUDING INDEXES' * with_indexes})")
            with db.cursor().copy(f"COPY ionrepo_store.{table} TO STDOUT (FORMAT binary)") as copy:
                rows = bytearray()
                for row in copy:
                    rows += row
            start = time.perf_counter()
            with db.cursor().copy("COPY public.bare FROM STDIN (FORMAT binary)") as copy:
                for at in range(0, len(rows), _BLOCK_BYTES):
                    copy.write(memoryview(rows)[at : at + _BLOCK_BYTES])
            total += time.perf_counter() - start
            db.execute("DROP TABLE public.bare")
    return total


def bytes_per_fragment(repo: ionrepo.Repository) -> str:
    size, n_fragments, n_precursors = (
        repo.sql(
            """SELECT (SELECT sum(pg_total_relation_size(oid)) FROM pg_class
                   WHERE relnamespace = 'ionrepo_store'::regnamespace AND relkind = 'r'),
               sum(n_fragments) AS fragments, sum(n_precursors) AS precursors FROM runs"""
        )
        .iloc[0]
        .astype(float)
    )
    return f"{size / n_fragments:.0f} ({n_fragments:,.0f} fragments, {n_fragments / n_precursors:.1f} a precursor)"


def diann(work: Path) -> None:
    file, sdrf = repeated_report(work)
    peer = work / "peer" / ("Scripts" if sys.platform == "win32" else "bin")
    if not shutil.which("qpxc", path=peer):
        running(sys.executable, "-m", "venv", peer.parent)()
        running(peer / "pip", "install", "qpx==1.1.6", "duckdb<1.5")()
    options = ("--report-path", file, "--sdrf-file", sdrf, "--output-folder", work / "qpx")
    report("qpxc convert diann", theirs := cost(peer / "qpxc", "convert", "diann", *options))
    with fresh(work / "diann.db") as repo:
        report("ionrepo upload --jobs 1", cost(*IONREPO, "upload", file, *HUMAN, "--jobs", 1, "--db", repo.url))
    with fresh(work / "diann.db") as repo:
        report("ionrepo upload", ours := cost(*IONREPO, "upload", file, *HUMAN, "--db", repo.url))
        least = floor(repo, lambda: csv.read_csv(file, parse_options=csv.ParseOptions(delimiter="\t")))
    report("floor", f"{least:.1f} s")
    report(
        "times as fast as the peer; times the floor", f"{theirs.seconds / ours.seconds:.2f}; {ours.seconds / least:.1f}"
    )


def paper(work: Path) -> None:
    zips, sheet = paper_study(work)

    def parse() -> None:
        for file in zips.glob("*.zip"):
            with zipfile.ZipFile(file) as archive:
                (name,) = (name for name in archive.namelist() if name.endswith("final_fragment.csv"))
                csv.read_csv(pa.py_buffer(archive.read(name)), csv.ReadOptions(encoding="cp1252"))

    with fresh(work / "paper.db") as repo:
        report("upload of 207 zips", ours := cost(*IONREPO, "upload", zips, "--samples", sheet, "--db", repo.url))
        least = floor(repo, parse)
        report("floor; times the floor", f"{least:.1f} s; {ours.seconds / least:.1f}")
        report("bytes a fragment", bytes_per_fragment(repo))


def modern(work: Path) -> None:
    """Runs of today's size into an empty repository. Here the floor's tables have their indexes."""
    study = ModernStudy()
    files = [study.write(number, work / f"modern_{number}.parquet") for number in range(6)]
    for own, jobs in ((files[:1], 2), (files, 2), (files, 1)):
        with fresh(work / "modern.db") as repo:
            ours = cost(*IONREPO, "upload", *own, *HUMAN, "--jobs", jobs, "--db", repo.url)
            least = floor(repo, partial(list, map(parquet.read_table, own)), with_indexes=True)
            report(
                f"{len(own)} run(s), --jobs {jobs}; floor; times the floor",
                f"{ours}; {least:.1f} s; {ours.seconds / least:.1f}",
            )


def tenfold(work: Path) -> None:
    """Ten times as many runs of today's size, at once. Then the paper's runs, and one more, join them."""
    study = ModernStudy()
    *files, last = (study.write(number, work / f"modern_{number}.parquet") for number in range(_MODERN_RUNS + 1))
    with fresh(work / "tenfold.db") as repo:
        ours = cost(*IONREPO, "upload", *files, *HUMAN, "--db", repo.url)
        least = floor(repo, lambda: sum(len(parquet.read_table(file)) for file in files), with_indexes=True)
        report(f"{len(files)} runs; floor; times the floor", f"{ours}; {least:.1f} s; {ours.seconds / least:.1f}")
        report("bytes a fragment", bytes_per_fragment(repo))
        report("one more run", cost(*IONREPO, "upload", last, *HUMAN, "--db", repo.url))
        zips, sheet = paper_study(work)
        repo.upload(zips, samples=sheet)
