"""What can be checked of deploy/ without a container engine or systemd: its commands, run directly."""

import configparser
import os
import re
import shlex
import shutil
import ssl
import subprocess
from contextlib import contextmanager

import httpx
import pytest
import yaml

import ionrepo
from support.servers import BINARIES, free_port, system_server
from support.shared import PROJECT
from support.tables import MOUSE, study, write
from support.web import finished, is_listening, serving, wait_for

DEPLOY = PROJECT / "deploy"


def test_compose_has_no_default_password_and_publishes_only_on_loopback():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values()
    passwords = [value for service in services for name, value in service["environment"].items() if "PASSWORD" in name]
    assert [password.startswith("${IONREPO_DB_PASSWORD:?") for password in passwords] == [True, True]
    assert [port for service in services for port in service.get("ports", [])] == ["127.0.0.1:8000:8000"]


def test_the_unit_gives_serve_the_options_that_the_tests_do():
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(DEPLOY / "ionrepo.service")
    _, command, *options = shlex.split(unit["Service"]["ExecStart"])
    assert (command, options[::2]) == ("serve", ["--port", "--uploads"])


def after_first_start(server_url):
    """Run first-start.sql on a new server, and return the URL of the database that it makes."""
    host = server_url.partition("@")[2].partition("/")[0]
    psql = [BINARIES / "psql", f"postgresql://postgres@{host}", "-v", "ON_ERROR_STOP=1"]
    environment = os.environ | {"POSTGRES_PASSWORD": "it's secret"}
    subprocess.run([*psql, "-f", DEPLOY / "first-start.sql"], check=True, env=environment)
    return f"postgresql://ionrepo@{host}/ionrepo"


def make_certificate(folder):
    """Write a key and a certificate for 127.0.0.1, and return an SSL context that trusts it."""
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=x -addext subjectAltName=IP:127.0.0.1"
    files = "-keyout privkey.pem -out fullchain.pem"
    subprocess.run([*request.split(), *files.split()], cwd=folder, check=True, capture_output=True)
    return ssl.create_default_context(cafile=folder / "fullchain.pem")


@contextmanager
def behind_nginx(inner_address, folder):
    """Run nginx with the project's configuration and the certificate in a folder. Yield its address."""
    port = free_port()
    site = (DEPLOY / "nginx.conf").read_text()
    site = site.replace("listen 443", f"listen 127.0.0.1:{port}")
    site = site.replace("listen 80", f"listen 127.0.0.1:{free_port()}")
    site = site.replace("/etc/ssl/ionrepo", str(folder))
    site = site.replace("http://127.0.0.1:8000", inner_address)
    scratch = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    configuration = folder / "nginx.conf"
    configuration.write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off; {scratch} {site} }}"
    )
    proxy = subprocess.Popen(["nginx", "-e", "stderr", "-c", configuration])
    try:
        wait_for(lambda: is_listening(port))
        yield f"https://127.0.0.1:{port}"
    finally:
        proxy.terminate()
        proxy.wait()


@pytest.mark.slow
def test_the_units_command_behind_nginx_with_tls(open_folder, tmp_path):
    if not (shutil.which("nginx") and shutil.which("openssl")):
        pytest.skip("nginx or openssl is not installed")
    trust = make_certificate(tmp_path)
    with system_server(open_folder) as server_url:
        url = after_first_start(server_url)
        with (
            ionrepo.connect(url) as repo,
            serving(url, tmp_path) as (inner_address, _),
            behind_nginx(inner_address, tmp_path) as address,
            httpx.Client(base_url=address, verify=trust, timeout=30) as client,
        ):
            assert client.get("/health").status_code == 200
            assert client.get("/").status_code == 403  # a proxy does not open a repository without accounts
            repo.add_user("ann", "correct horse", role="uploader")
            client.headers["Origin"] = address
            signed_in = client.post("/login", data={"name": "ann", "password": "correct horse"})
            assert re.search(r"\bSecure\b", signed_in.headers["set-cookie"])
            files = {"files": ("a.tsv", write(tmp_path / "a.tsv", study()).read_bytes())}
            assert finished(client, client.post("/api/v1/uploads", files=files, data=MOUSE))["status"] == "done"
