"""What can be checked of deploy/ without a container engine or systemd: its commands, run directly."""

import configparser
import os
import re
import shlex
import shutil
import ssl
import subprocess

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
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    secrets = [value for own in services.values() for name, value in own["environment"].items() if "PASSWORD" in name]
    assert [own.startswith("${IONREPO_DB_PASSWORD:?") for own in secrets] == [True, True]
    assert [port for own in services.values() for port in own.get("ports", [])] == ["127.0.0.1:8000:8000"]


@pytest.mark.slow
def test_the_units_command_behind_nginx_with_tls(open_folder, tmp_path):
    if not (shutil.which("nginx") and shutil.which("openssl")):
        pytest.skip("nginx or openssl is not installed")
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read(DEPLOY / "ionrepo.service")
    _, command, *options = shlex.split(unit["Service"]["ExecStart"])
    assert (command, options[::2]) == ("serve", ["--port", "--uploads"])  # as `serving` gives them
    certificate = [
        "-subj",
        "/CN=x",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        "privkey.pem",
        "-out",
        "fullchain.pem",
    ]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *certificate],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    with system_server(open_folder) as other:
        server = other.partition("@")[2].partition("/")[0]
        script = [
            BINARIES / "psql",
            f"postgresql://postgres@{server}",
            "-v",
            "ON_ERROR_STOP=1",
            "-f",
            DEPLOY / "first-start.sql",
        ]
        subprocess.run(script, check=True, env=os.environ | {"POSTGRES_PASSWORD": "it's secret"})
        with (
            ionrepo.connect(url := f"postgresql://ionrepo@{server}/ionrepo") as repo,
            serving(url, tmp_path) as (inner, _),
        ):
            port, site = free_port(), (DEPLOY / "nginx.conf").read_text()
            for old, new in {
                "listen 443": f"listen 127.0.0.1:{port}",
                "listen 80": f"listen 127.0.0.1:{free_port()}",
                "/etc/ssl/ionrepo": str(tmp_path),
                "http://127.0.0.1:8000": inner,
            }.items():
                site = site.replace(old, new)
            scratch = "".join(
                f"{kind}_temp_path {tmp_path}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
            )
            (tmp_path / "n.conf").write_text(
                f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} http {{ access_log off; {scratch} {site} }}"
            )
            proxy = subprocess.Popen(["nginx", "-e", "stderr", "-c", tmp_path / "n.conf"])
            try:
                wait_for(lambda: is_listening(port))
                trust = ssl.create_default_context(cafile=tmp_path / "fullchain.pem")
                with httpx.Client(base_url=f"https://127.0.0.1:{port}", verify=trust, timeout=30) as client:
                    assert client.get("/health").status_code == 200
                    assert client.get("/").status_code == 403  # a proxy does not open a repository without accounts
                    repo.add_user("ann", "correct horse", role="uploader")
                    client.headers["Origin"] = f"https://127.0.0.1:{port}"
                    cookie = client.post("/login", data={"name": "ann", "password": "correct horse"}).headers[
                        "set-cookie"
                    ]
                    assert re.search(r"\bSecure\b", cookie)
                    files = {"files": ("a.tsv", write(tmp_path / "a.tsv", study()).read_bytes())}
                    assert finished(client, client.post("/api/v1/uploads", files=files, data=MOUSE))["status"] == "done"
            finally:
                proxy.terminate()
                proxy.wait()
