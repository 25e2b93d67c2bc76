"""The server behind a real PgBouncer, with the pgbouncer.ini that we ship."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from benchmarks.stack import THRIFTYWEB, Stack, own_environment
from tests.examples import demo_file
from tests.promises.releases import RELEASES

SETTINGS = Path(__file__).parents[2] / "deploy" / "pgbouncer.ini"
SESSIONS = 4
PREAMBLE = """
import json, django
from thriftyweb import deployment
deployment.LOCK_TIMEOUT_S = 1
django.setup()
from concurrent.futures import ThreadPoolExecutor
from django.contrib.auth.models import Permission
from django.db import OperationalError, connection, transaction

def value(sql):
    with connection.cursor() as cursor:
        cursor.execute(sql)
        return cursor.fetchone()[0]

def on_another_connection(action):
    def attempt():
        try:
            return action()
        except OperationalError as error:
            return str(error)
        finally:
            connection.close()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(attempt).result(60)
"""


def run(environment, *command):
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def answer_of(environment, script):
    program = f"{PREAMBLE}\n{script}\nprint(json.dumps(answer))"
    django = {"DJANGO_SETTINGS_MODULE": "thriftyweb.settings"}
    return json.loads(run(environment | django, sys.executable, "-c", program))


def open_fresh_sessions(url):
    """Leave the pooler several sessions that nothing of ours has set up, to deal out in turn."""
    with contextlib.ExitStack() as held:
        for _ in range(SESSIONS):
            held.enter_context(psycopg.connect(url)).execute("SELECT 1")


@pytest.fixture(scope="module")
def restored(services, tmp_path_factory):
    """A release's data, which went in through a pooler."""
    environment = own_environment(tmp_path_factory.mktemp("home")) | services.new_environment()
    with services.pgbouncer(SETTINGS, environment["DATABASE_URL"], "transaction") as url:
        run(environment | {"DATABASE_URL": url}, *THRIFTYWEB, "restore", RELEASES[-1])
    return environment


@pytest.fixture
def environment(request, services, restored):
    if request.param == "direct":
        yield restored
        return
    with services.pgbouncer(SETTINGS, restored["DATABASE_URL"], request.param) as url:
        open_fresh_sessions(url)
        yield restored | {"DATABASE_URL": url}


@pytest.mark.parametrize("environment", ["direct", "session", "transaction"], indirect=True)
def test_locks_time_out_and_rows_stream_however_the_database_is_reached(environment, request):
    script = """
def migrate():
    with connection.advisory_lock(7):
        return "locked"

answer = {}
with transaction.atomic():
    answer["idle"] = value("SHOW idle_in_transaction_session_timeout")
    answer["second writer"] = on_another_connection(transaction.atomic(lambda: "wrote"))
    rows = Permission.objects.iterator(chunk_size=2)
    answer["streams in a transaction"] = next(rows) and value("SELECT count(*) FROM pg_cursors")
    rows.close()
with connection.advisory_lock(7):
    answer["second migrator"] = on_another_connection(migrate)
    answer["migration"] = transaction.atomic(lambda: "wrote")()
answer["next migrator"] = on_another_connection(migrate)
rows = Permission.objects.iterator(chunk_size=2)
answer["streams"] = next(rows) and value("SELECT count(*) FROM pg_cursors")
answer["rows left out"] = Permission.objects.count() - 1 - len(list(rows))
# psycopg would prepare a statement after its fifth use, in only one of the sessions.
answer["repeats"] = sum(Permission.objects.filter(pk__gt=0).exists() for _ in range(20))
answer["lone statement"] = value("SHOW lock_timeout")
"""
    answer, way = answer_of(environment, script), request.node.callspec.params["environment"]
    assert "lock timeout" in answer.pop("second writer")
    assert "lock timeout" in answer.pop("second migrator")
    assert answer.pop("lone statement") == "1s" or way == "transaction"
    assert answer == {
        "idle": "1min",
        "streams in a transaction": 1,
        "migration": "wrote",
        "next migrator": "locked",
        "streams": int(way == "direct"),
        "rows left out": 0,
        "repeats": 20,
    }


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_a_lab_starts_trains_backs_up_and_gets_over_an_outage(services, tmp_path, mode):
    direct = services.new_environment()
    with contextlib.ExitStack() as exits:
        url = exits.enter_context(services.pgbouncer(SETTINGS, direct["DATABASE_URL"], mode))
        open_fresh_sessions(url)
        arguments = "--robots", "0", "--demos", str(demo_file(tmp_path))
        pooled = direct | {"DATABASE_URL": url}
        lab = exits.enter_context(Stack(tmp_path, *arguments, environment=pooled))
        lab.wait_for("a policy", lambda: lab.items("policies"))
        table = lab.api.get("episodes.csv").raise_for_status().text
        assert len(table.splitlines()) > 1
        # A backup takes the lock on migrations, which the start must have given back.
        assert run(lab.environment, *THRIFTYWEB, "backup", tmp_path / "copy").startswith("Backed")
        assert "Traceback" not in lab.log

        services.postgres.stop()
        try:
            assert lab.api.get("robots", timeout=60).status_code == 503
        finally:
            services.postgres.start()
            services.postgres.wait_until_ready()
        lab.wait_for("the database", lambda: lab.api.get("robots").is_success)
