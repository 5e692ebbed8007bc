"""What a system may do to the embedded server: hide its process, hold its files, end it slowly."""

import os
import shutil
import sys
from pathlib import Path

import psutil
import pytest

import ionrepo
from ionrepo import cli
from ionrepo.database import postmaster
from support.servers import free_port


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A running server, whose first start met a program that held its new files open."""
    folder = tmp_path_factory.mktemp("held")
    replace = Path.replace
    refused = set()

    def in_use(*_, **__):
        raise PermissionError(13, "The file is being used by another process")

    def replace_at_second_attempt(draft, target):
        if draft not in refused:
            refused.add(draft)
            in_use()
        return replace(draft, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace_at_second_attempt)
        patch.setattr(os, "rmdir", in_use)
        repo = ionrepo.connect(folder)
    with repo:
        yield folder


def test_files_held_by_another_program_do_not_fail_the_first_start(folder):
    assert list(folder.glob("pgdata-*.new"))
    with ionrepo.connect(folder) as repo:
        assert repo.runs().empty


@pytest.mark.parametrize("error", [OSError(22, "Only part of the request was completed"), psutil.AccessDenied()])
@pytest.mark.parametrize("method", ["status", "name", "cwd"])
def test_a_server_whose_process_cannot_be_examined(folder, tmp_path, monkeypatch, method, error):
    def fail(_):
        raise error

    monkeypatch.setattr(psutil.Process, method, fail)
    assert postmaster.is_running(folder / "pgdata")
    assert (folder / "pgdata/postmaster.pid").exists()
    shutil.copy(folder / "pgdata/postmaster.pid", tmp_path)
    assert not postmaster.is_running(tmp_path)  # a copy must never be served by its original


@pytest.fixture
def silent_server(tmp_path, monkeypatch):
    """The file of a server that says it is ready, while nothing listens at its port."""
    lines = [os.getpid(), tmp_path, 0, free_port(), "", "127.0.0.1", "", "ready   "]
    (tmp_path / "postmaster.pid").write_text("".join(f"{line}\n" for line in lines))
    monkeypatch.setattr(psutil.Process, "name", lambda _: "postgres")
    return tmp_path


def test_a_dying_server_is_waited_out(silent_server, monkeypatch):
    states = [psutil.STATUS_ZOMBIE, psutil.STATUS_RUNNING, psutil.STATUS_RUNNING]
    monkeypatch.setattr(psutil.Process, "status", lambda _: states.pop())
    monkeypatch.setattr(psutil.Process, "cwd", lambda _: str(silent_server))
    assert not postmaster.is_running(silent_server)
    assert not states


def test_a_silent_unknown_process_is_left_for_postgresql_to_judge(silent_server, monkeypatch):
    monkeypatch.setattr(psutil.Process, "cwd", lambda _: "")
    monkeypatch.setattr(postmaster, "_UNKNOWN_PROCESS_WAIT_S", 0)
    assert not postmaster.is_running(silent_server)
    assert (silent_server / "postmaster.pid").exists()


def test_on_windows_only_the_home_folder_is_expanded(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["ionrepo", "--run", "*", "~\\map.svg", "~x", "$HOME"])
    monkeypatch.setattr(sys, "platform", "win32")
    assert cli._arguments() == ["--run", "*", f"{Path.home()}\\map.svg", "~x", "$HOME"]
