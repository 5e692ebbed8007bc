"""The simulated repository that release e00a43d made, which `tests/release/make.py` describes."""

import json
import zipfile
from pathlib import Path

import psycopg

from ionrepo.schema import versions
from support.tables import MOUSE

FOLDER = Path(__file__).resolve().parents[1] / "release"
BACKUP, INPUTS, PASSWORD = FOLDER / "backup.zip", FOLDER / "inputs", "correct horse"
# Each file of INPUTS, with the options that it was uploaded with from within that folder.
UPLOADS = {
    "mouse_liver_1.zip": {**MOUSE, "standard": "SIM-STD=50", "laboratory": "Lab A"},
    "rat_liver_1.zip": {"organism": "rat", "tissue": "liver", "standard": "SIM-STD=50", "fasta": "simulated.fasta"},
    "replicates.tsv": {"organism": "mouse", "tissue": "brain"},
    "fractions.tsv": {"samples": "sheet.tsv"},
    "diann.tsv": {"organism": "human", "tissue": "unknown"},
    "library.msp": {"library": True, "organism": "mouse"},
    "web.tsv": MOUSE,
}


def rows_of(repo, view):
    """A view's rows as JSON has them, with times in UTC."""
    with psycopg.connect(repo.url, options="-c timezone=UTC -c jit=off") as db:
        return [row for (row,) in db.execute(f"SELECT to_json(v) FROM ionrepo.{view} v")]


def released_answers():
    """The rows that the release showed, by view."""
    with zipfile.ZipFile(FOLDER / "views.zip") as views:
        return {name[:-5]: json.loads(views.read(name)) for name in views.namelist() if name.endswith(".json")}


def set_up_as_released(url):
    """Makes an empty database what the release left: its tables, its rows and its views."""
    versions.migrate(psycopg.connect(url), "0003")
    with psycopg.connect(url) as db, zipfile.ZipFile(BACKUP) as backup, zipfile.ZipFile(FOLDER / "views.zip") as views:
        db.execute("SET search_path = ionrepo_store")
        for table, listed in json.loads(backup.read("ionrepo_backup.json"))["tables"].items():
            with db.cursor().copy(f"COPY {table} ({', '.join(listed['columns'])}) FROM STDIN") as rows:
                rows.write(backup.read(f"{table}.tsv"))
            if "id" in listed["columns"]:
                db.execute(f"SELECT setval(pg_get_serial_sequence('{table}', 'id'), max(id)) FROM {table}")
        for name in views.namelist():
            if name.endswith(".sql"):
                db.execute(views.read(name).decode())
        db.execute("ANALYZE")
