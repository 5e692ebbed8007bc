"""The main commands with Windows' Python and wheels, under Wine: `make test-windows`.

The tool `on-windows` installs and runs them. Python is in a folder Jörg, and the data in one called Łukasz王.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pandas as pd
import pytest

import ionrepo
from support.servers import free_port
from support.shared import PROJECT, real
from support.tables import MOUSE, assert_same_content, content, study, write

TOOL = Path(os.environ.get("IONREPO_ON_WINDOWS", PROJECT.parent / "shared" / "tools" / "on-windows"))
ENVIRONMENT = {"ON_WINDOWS_FOLDER": "Jörg"} | os.environ
ORIGIN = ["--organism", "mouse", "--tissue", "liver"]
CASE_AND_ORDER = """SELECT lower('ÖŁΣ') AS lower, 'JÖRG' ILIKE 'jörg' AS is_alike, 'É' ~* 'é' AS matches,
    (SELECT string_agg(x, '' ORDER BY x) FROM unnest(ARRAY['ö', 'a', 'Z', '王']) x) AS sorted"""
SAME_EVERYWHERE = [{"lower": "öłσ", "is_alike": True, "matches": True, "sorted": "Zaö王"}]

pytestmark = [
    pytest.mark.windows,
    pytest.mark.skipif(not TOOL.exists(), reason=f"{TOOL} is absent (set IONREPO_ON_WINDOWS to that tool)"),
]


def on_drive(argument):
    """Return an argument as text, and a path as Wine sees it."""
    return f"Z:{argument}" if isinstance(argument, Path) else str(argument)


def start_python(*arguments, cwd=None):
    """Start Windows' Python, and return its process."""
    command = [sys.executable, TOOL, "python", *map(on_drive, arguments)]
    return subprocess.Popen(command, cwd=cwd, env=ENVIRONMENT, stdout=subprocess.PIPE, encoding="utf-8")


def python(*arguments, status=0, cwd=None):
    """Run Windows' Python, assert its exit status, and return what it said."""
    process = start_python(*arguments, cwd=cwd)
    said = process.communicate(timeout=900)[0]
    assert process.returncode == status, said
    assert "Traceback" not in said, said
    return said


def run(db, *arguments, **options):
    """Run a command of ionrepo on Windows, and return what it said."""
    return python("-m", "ionrepo", *arguments, "--db", db, **options)


def ask(db, *arguments, **options):
    """Run a command, and return the rows of its answer."""
    answer = db.parent / "answer.json"
    run(db, *arguments, "-o", answer, **options)
    return json.loads(answer.read_bytes())


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with an awkward name. This checkout is installed on Windows first."""
    subprocess.run([sys.executable, TOOL, "install", PROJECT, "web"], env=ENVIRONMENT, check=True)
    folder = tmp_path_factory.mktemp("windows") / "Łukasz王 & Zoë"
    folder.mkdir()
    return folder


@pytest.fixture(scope="module")
def db(home):
    """A repository with three simulated runs, which were named by a file pattern."""
    for name in ("liver_1", "liver_Ö", "other"):
        write(home / f"{name}.tsv", study(runs=[name]))
    run(home / "db", "db", "start")
    try:
        run(home / "db", "upload", "*.tsv", *ORIGIN, "--jobs", 2, cwd=home)
        yield home / "db"
    finally:
        assert "has stopped" in run(home / "db", "db", "stop")


def test_the_demo(home):
    assert "mouse_liver_4: fail" in run(home / "demo", "demo")
    assert not (home / "demo/pgdata/postmaster.pid").exists()
    assert not list((home / "demo").glob("*.new"))


def test_a_run_pattern_is_not_taken_for_files(db, home):
    assert [row["run"] for row in ask(db, "runs", "--run", "liver*", cwd=home)] == ["liver_1", "liver_Ö"]


def test_case_and_order_are_as_on_linux(db, repo):
    assert ask(db, "sql", CASE_AND_ORDER) == repo.sql(CASE_AND_ORDER).to_dict("records") == SAME_EVERYWHERE


def test_exports_and_pictures_replace_older_files(db, home):
    library = home / "библиотека.txt"
    library.write_text("older")
    run(db, "export", "library", "-o", library, "--format", "diann")
    assert len(pd.read_csv(library, sep="\t")) == 200
    run(db, "export", "parquet", "-o", home / "set")
    assert len(pd.read_parquet(next((home / "set").glob("fragments*")))) == 600
    run(db, "ionmap", "P1", "-o", home / "map.png")
    assert (home / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_backup_restores_on_windows(db, home):
    run(db, "db", "backup", home / "copy.zip")
    run(home / "restored", "db", "restore", home / "copy.zip")
    query = "SELECT * FROM fragments ORDER BY run, peptidoform, ion"
    assert ask(home / "restored", "sql", query) == ask(db, "sql", query) != []


def test_real_files_read_by_two_workers_give_the_numbers_of_linux(home, loaded):
    files = [
        real("dia/diann/timstof_3runs_fraginfo/report_dia_library.tsv.gz"),
        real("dia/spectronaut/yeast_lip"),
        real("plgs/hdx_bam"),
        *real("dia/openswath").rglob("*.osw"),
    ]
    run(home / "real", "upload", *files, *ORIGIN, "--jobs", 2)
    run(home / "real", "db", "backup", home / "real.zip")
    from_windows = loaded()
    from_windows.restore(home / "real.zip")
    on_linux = content(loaded(*files, **MOUSE))
    on_windows = content(from_windows)
    # These go through exp and log, whose last digit depends on the system's library.
    inexact = ["profile_amount", "profile_fraction", "profile_se"]
    assert_same_content(on_linux, on_windows, ignoring=inexact)
    pd.testing.assert_frame_equal(on_linux["proteins"][inexact], on_windows["proteins"][inexact], rtol=1e-12, atol=0)


def test_a_folder_copied_from_linux_opens(home):
    with ionrepo.connect(home / "linux") as repo:
        repo.upload(write(home / "linux.csv", study()), **MOUSE)
    shutil.copytree(home / "linux", home / "copied")
    assert ask(home / "copied", "sql", "SELECT count(*) FROM fragments") == [{"count": 600}]


WITHOUT_SHORT_NAMES = """
import ctypes
from ionrepo.cli import main
ctypes.windll.kernel32.GetShortPathNameW = lambda *_: 0
main()
"""


def test_a_disk_without_short_names(home):
    answer = home / "answer.json"
    python("-c", WITHOUT_SHORT_NAMES, "sql", CASE_AND_ORDER, "-o", answer, "--db", home.parent / "Jörg")
    assert json.loads(answer.read_bytes()) == SAME_EVERYWHERE
    assert "Choose another folder" in python("-c", WITHOUT_SHORT_NAMES, "runs", "--db", home / "new", status=1)


UNTIL_A_FILE_APPEARS = """
import os, subprocess, sys, time
server = subprocess.Popen([sys.executable, "-m", "ionrepo", *sys.argv[2:]])
while server.poll() is None and not os.path.exists(sys.argv[1]):
    time.sleep(0.2)
server.terminate()
server.wait()
"""


def until(attempt):
    """Call `attempt` until it reaches the server and gives something true, and return that."""
    for _ in range(600):
        with suppress(httpx.ConnectError):
            result = attempt()
            if result:
                return result
        time.sleep(0.5)
    pytest.fail("The server did not answer.")


def test_the_server_answers_and_takes_an_upload(db, home):
    port = free_port()
    server = start_python("-c", UNTIL_A_FILE_APPEARS, home / "stop", "serve", "--port", port, "--db", db)
    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120, trust_env=False) as web:
            assert until(lambda: web.get("/")).status_code == 200
            assert len(web.get("/api/v1/ionmap", params={"protein": "P1"}).json()) == 9
            report = write(home / "sent.csv", study(runs=["sent"]))
            job = web.post("/api/v1/uploads", data=MOUSE, files={"files": ("größe.csv", report.read_bytes())}).json()
            until(lambda: web.get(job["url"]).json()["status"] in ("done", "failed"))
            assert "sent" in [row["run"] for row in web.get("/api/v1/runs").json()], web.get(job["url"]).text
    finally:
        (home / "stop").touch()
        assert "Traceback" not in server.communicate(timeout=60)[0]
    run(db, "remove", "sent")
