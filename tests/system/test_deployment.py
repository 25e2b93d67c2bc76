"""A lab moves from SQLite to PostgreSQL, Redis and S3, behind the nginx.conf that we ship."""

import contextlib
import json
import os
import re
import shutil
import sqlite3
import ssl
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect
from websockets.sync.client import connect

from benchmarks.bucket import WEED, start_bucket
from benchmarks.services import Service, free_port, listens, program
from benchmarks.stack import THRIFTYWEB, own_environment
from robots import protocol
from tests import examples
from tests.promises.releases import RELEASES, assert_holds, contents
from thrifty.episode_file import dump_episode

DEPLOY = Path(__file__).parents[2] / "deploy"
RELEASE = RELEASES[-1]
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
BEARER = {"Authorization": f"Bearer {EXPECTED['token']}"}
IDLE_S = 25  # Past Redis's 5 s, and past two pings and their timeout.
NGINX_AROUND = """
daemon off; pid {0}/nginx.pid; events {{}}
http {{
    client_body_temp_path {0}; proxy_temp_path {0}; fastcgi_temp_path {0};
    uwsgi_temp_path {0}; scgi_temp_path {0}; include {0}/site.conf;
}}
"""


def run(environment, *arguments):
    command = [*THRIFTYWEB, *map(str, arguments)]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def start_nginx(folder, ports):
    subprocess.run(
        [
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-nodes",
            "-keyout",
            "privkey.pem",
            "-out",
            "fullchain.pem",
            "-subj",
            "/CN=localhost",
            "-addext",
            "subjectAltName=DNS:localhost",
        ],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    site = (DEPLOY / "nginx.conf").read_text().replace("robots.example.org", "localhost")
    site = re.sub("/etc/ssl/thriftyweb|/var/log/nginx", str(folder), site)
    site = re.sub(
        r"(listen |127.0.0.1:)(\d+)",
        lambda m: f"{m[1] * (m[1] == 'listen ')}127.0.0.1:{ports[int(m[2])]}",
        site,
    )
    (folder / "site.conf").write_text(site)
    (folder / "nginx.conf").write_text(NGINX_AROUND.format(folder))
    command = [program("nginx"), "-e", "stderr", "-c", str(folder / "nginx.conf")]
    if not os.geteuid():
        command += ["-g", "user root;"]  # Or its workers could not reach the folder.
    return Service(command, folder / "nginx.log", lambda: listens(ports[443]))


@pytest.fixture(scope="module")
def lab(tmp_path_factory, services):
    folder, ports = tmp_path_factory.mktemp("lab"), {n: free_port() for n in (80, 443, 8001, 8002)}
    url = f"https://localhost:{ports[443]}"
    with contextlib.ExitStack() as running:
        bucket, variables = None, {"THRIFTY_STORAGE": str(folder / "shared")}
        if WEED:
            bucket, variables = start_bucket(running, folder / "s3")
        variables |= services.new_environment() | {
            "THRIFTY_PUBLIC_URL": url,
            "THRIFTY_LOG_FORMAT": "json",
        }
        environment = own_environment(folder / "home") | variables
        restored = run(environment, "restore", RELEASE)
        assert restored.stdout.startswith("Restored"), restored.stderr
        copied = run(environment, "backup", folder / "again")
        assert copied.stdout.startswith("Backed up"), copied.stderr
        processes = [start_nginx(folder, ports)] + [
            Service(
                [*THRIFTYWEB, "web", "--port", str(port)],
                folder / f"web-{port}.log",
                partial(listens, port),
                env=environment,
            )
            for port in (ports[8001], ports[8002])
        ]
        for process in processes:
            running.callback(process.stop)
        for process in processes:
            process.wait_until_ready()
        tls = ssl.create_default_context(cafile=folder / "fullchain.pem")
        api = running.enter_context(
            httpx.Client(
                base_url=f"{url}/api/v1/", headers=BEARER, verify=tls, trust_env=False, timeout=60
            )
        )
        address = url.replace("https", "wss") + protocol.SUPERVISOR_PATH
        idle = running.enter_context(
            connect(
                address,
                ssl=tls,
                additional_headers=BEARER,
                ping_interval=None,
                proxy=None,
                max_queue=None,
            )
        )
        yield SimpleNamespace(**locals(), idle_since=time.monotonic())


def test_the_move_to_postgresql_and_s3_loses_nothing(lab):
    assert_holds(contents(lab.api), EXPECTED["contents"])
    assert not (lab.folder / "home" / "files").exists()


def test_a_backup_of_that_has_every_row_and_file_again(lab, tmp_path):
    def stored(folder):
        with contextlib.closing(sqlite3.connect(folder / "db.sqlite3")) as database:
            tables = database.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table'"
            ).fetchall()
            rows = {}
            for (name,) in set(tables) - {("django_migrations",), ("sqlite_sequence",)}:
                found = database.execute(f"SELECT * FROM {name} ORDER BY 1").fetchall()
                # PostgreSQL keeps the keys of JSON in an order of its own.
                rows[name] = [
                    [json.loads(v) if str(v)[:1] in ("{", "[") else v for v in row] for row in found
                ]
        files = (path for path in folder.glob("*/**/*") if path.is_file())
        return rows, {path.relative_to(folder): path.read_bytes() for path in files}

    shutil.copytree(RELEASE, tmp_path / "old")
    assert run(own_environment(tmp_path / "old"), "migrate").returncode == 0
    assert stored(lab.folder / "again") == stored(tmp_path / "old")


def test_a_restore_overwrites_nothing(lab):
    assert (
        run(lab.environment, "restore", RELEASE).stderr
        == "Error: This installation has data. Restore into an empty one.\n"
    )


def test_new_rows_and_files_go_on_from_the_old(lab):
    token = lab.api.post("robots", json={"name": "new"}).json()["token"]
    data = dump_episode(examples.episode())
    row = lab.api.post(
        "episodes", content=data, headers={"Authorization": f"Bearer {token}"}
    ).json()
    assert row["id"] > max(old["id"] for old in EXPECTED["contents"]["episodes"])
    if not lab.bucket:
        pytest.skip("There is no SeaweedFS here, so a shared folder took the place of S3.")
    assert data in [each.get()["Body"].read() for each in lab.bucket.objects.filter(Prefix="ours/")]


def test_the_production_settings_pass_the_deployment_check(lab):
    checked = run(lab.environment, "check", "--deploy", "--fail-level", "WARNING")
    assert checked.returncode == 0, checked.stderr


def test_a_browser_signs_in_over_tls_and_no_log_has_its_link(lab, open_tab):
    link = run(lab.environment, "signin_link", "admin").stdout.strip()
    page = open_tab(link, ignore_https_errors=True).page
    expect(page.get_by_role("article", name="sim-1")).to_be_visible()
    assert {cookie["secure"] for cookie in page.context.cookies()} == {True}
    assert "max-age" in lab.api.get("robots").headers["Strict-Transport-Security"]
    plain = httpx.get(f"http://localhost:{lab.ports[80]}/episodes/", trust_env=False)
    assert plain.headers["Location"] == "https://localhost/episodes/"
    logs = [line for log in lab.folder.glob("*web*.log") for line in log.read_text().splitlines()]
    assert {"path": "/sign-in/[hidden]", "status": 200}.items() < next(
        line for line in map(json.loads, logs) if "sign-in" in line.get("path", "")
    ).items()
    assert [line for line in logs if link.split("/")[-2] in line or EXPECTED["token"] in line] == []


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="There is no systemd here.")
@pytest.mark.parametrize("instance", ["web@8001", "worker@training"])
def test_systemd_accepts_the_units(tmp_path, instance):
    template = DEPLOY / "systemd" / f"thriftyweb-{instance.partition('@')[0]}@.service"
    unit = tmp_path / f"thriftyweb-{instance}.service"
    unit.write_text(template.read_text().replace("/opt/thriftyweb", sys.prefix))
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert [line for line in verdict.stderr.splitlines() if "thriftyweb" in line] == []
    assert verdict.returncode == 0


def test_an_idle_socket_stays_up(lab):
    time.sleep(max(0, lab.idle_since + IDLE_S - time.monotonic()))
    lab.idle.send(protocol.encode(protocol.Ping(sent=7)))
    while (message := json.loads(lab.idle.recv(60)))["type"] != "pong":
        pass
    assert message["sent"] == 7
    assert "Redis does not answer" not in "".join(each.log.read_text() for each in lab.processes)
