"""Uploads, beside a peer and beside the floor: parsing with pyarrow, and a bare binary COPY of the same rows."""

import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psycopg
import pyarrow as pa
from data import PAPER_RUNS, ModernStudy, paper_study, repeated_report
from measure import IONREPO, Cost, cost, report, seconds
from preparing import HUMAN, empty_repository, install_peer
from pyarrow import csv, parquet

import ionrepo

_LARGE_TABLES = ("observation", "side_observation", "peptide_amount", "protein_amount")
_BLOCK_BYTES = 2**20
_MODERN_RUNS = 6
_TENFOLD_RUNS = 60
_SIZES = """
    SELECT sum(n_fragments) AS n_fragments, sum(n_precursors) AS n_precursors, (
        SELECT sum(pg_total_relation_size(oid)) FROM pg_class
        WHERE relnamespace = 'ionrepo_store'::regnamespace AND relkind = 'r'
    ) AS n_bytes
    FROM runs"""


def diann(work: Path) -> None:
    """Upload one large DIA-NN report, and convert it with qpx."""
    file, sdrf = repeated_report(work)
    qpxc = install_peer(work / "peer", "qpx==1.1.6", "duckdb<1.5") / "qpxc"
    theirs = cost(qpxc, "convert", "diann", "--report-path", file, "--sdrf-file", sdrf, "--output-folder", work / "qpx")
    report("qpxc convert diann", theirs)
    with empty_repository(work / "diann.db") as repo:
        report("ionrepo upload --jobs 1", _upload(repo, file, *HUMAN, "--jobs", 1))
    with empty_repository(work / "diann.db") as repo:
        ours = _upload(repo, file, *HUMAN)
        report("ionrepo upload", ours)
        floor_s = _floor_seconds(repo, lambda: csv.read_csv(file, parse_options=csv.ParseOptions(delimiter="\t")))
    report("floor", f"{floor_s:.1f} s")
    report(
        "times as fast as the peer; times the floor",
        f"{theirs.seconds / ours.seconds:.2f}; {ours.seconds / floor_s:.1f}",
    )


def paper(work: Path) -> None:
    """Upload as many small PLGS runs as the paper had. The repository stays, for `questions`."""
    zips, sheet = paper_study(work)
    with empty_repository(work / "paper.db") as repo:
        ours = _upload(repo, zips, "--samples", sheet)
        report(f"upload of {PAPER_RUNS} zips", ours)
        floor_s = _floor_seconds(repo, partial(_parse_zips, zips))
        report("floor; times the floor", f"{floor_s:.1f} s; {ours.seconds / floor_s:.1f}")
        _report_size(repo)


def modern(work: Path) -> None:
    """Upload runs of today's size into an empty repository. Here the floor's tables have their indexes."""
    all_files = ModernStudy().write_runs(_MODERN_RUNS, work)
    for files, jobs in ((all_files[:1], 2), (all_files, 2), (all_files, 1)):
        with empty_repository(work / "modern.db") as repo:
            ours = _upload(repo, *files, *HUMAN, "--jobs", jobs)
            floor_s = _floor_seconds(repo, partial(_parse_parquet, files), with_indexes=True)
            _report_beside_floor(f"{len(files)} run(s), --jobs {jobs}", ours, floor_s)


def tenfold(work: Path) -> None:
    """Upload ten times as many runs of today's size at once, then one more. The paper's join them, for `questions`."""
    *files, one_more = ModernStudy().write_runs(_TENFOLD_RUNS + 1, work)
    with empty_repository(work / "tenfold.db") as repo:
        ours = _upload(repo, *files, *HUMAN)
        floor_s = _floor_seconds(repo, partial(_parse_parquet, files), with_indexes=True)
        _report_beside_floor(f"{len(files)} runs", ours, floor_s)
        _report_size(repo)
        report("one more run", _upload(repo, one_more, *HUMAN))
        zips, sheet = paper_study(work)
        repo.upload(zips, samples=sheet)


def _upload(repo: ionrepo.Repository, *arguments: object) -> Cost:
    return cost(*IONREPO, "upload", *arguments, "--db", repo.url)


def _parse_zips(folder: Path) -> None:
    for file in folder.glob("*.zip"):
        with zipfile.ZipFile(file) as archive:
            (name,) = (name for name in archive.namelist() if name.endswith("final_fragment.csv"))
            csv.read_csv(pa.py_buffer(archive.read(name)), csv.ReadOptions(encoding="cp1252"))


def _parse_parquet(files: list[Path]) -> None:
    for file in files:
        parquet.read_table(file)


def _floor_seconds(repo: ionrepo.Repository, parse: Callable[[], object], *, with_indexes: bool = False) -> float:
    """Return the time to parse the files, plus that to copy the finished upload's rows into empty tables."""
    parsing_s = seconds(parse, repeats=1)
    with psycopg.connect(repo.url, autocommit=True) as db:
        return parsing_s + sum(_copy_seconds(db, table, with_indexes=with_indexes) for table in _LARGE_TABLES)


def _copy_seconds(db: psycopg.Connection, table: str, *, with_indexes: bool) -> float:
    """Return the time to write a table's rows, ready encoded, into an empty one like it."""
    indexes = "INCLUDING INDEXES" if with_indexes else ""
    db.execute(f"CREATE TABLE public.bare (LIKE ionrepo_store.{table} {indexes})")
    encoded = bytearray()
    with db.cursor().copy(f"COPY ionrepo_store.{table} TO STDOUT (FORMAT binary)") as copy:
        for row in copy:
            encoded += row
    start = time.perf_counter()
    with db.cursor().copy("COPY public.bare FROM STDIN (FORMAT binary)") as copy:
        for offset in range(0, len(encoded), _BLOCK_BYTES):
            copy.write(memoryview(encoded)[offset : offset + _BLOCK_BYTES])
    copying_s = time.perf_counter() - start
    db.execute("DROP TABLE public.bare")
    return copying_s


def _report_beside_floor(what: str, ours: Cost, floor_s: float) -> None:
    report(f"{what}; floor; times the floor", f"{ours}; {floor_s:.1f} s; {ours.seconds / floor_s:.1f}")


def _report_size(repo: ionrepo.Repository) -> None:
    sizes = repo.sql(_SIZES).iloc[0].astype(float)
    n_fragments = sizes["n_fragments"]
    counts = f"{n_fragments:,.0f} fragments, {n_fragments / sizes['n_precursors']:.1f} a precursor"
    report("bytes a fragment", f"{sizes['n_bytes'] / n_fragments:.0f} ({counts})")
