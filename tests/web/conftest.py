import asyncio
from contextlib import AsyncExitStack

import pytest
from django.conf import settings as django_settings
from django.db import connection, connections
from django.test import Client

from tests.web.receiver import hooked, receiver  # noqa: F401
from tests.web.sockets import Site
from thriftyweb.accounts.models import ApiToken, Role, User
from thriftyweb.fleet.live import database
from thriftyweb.fleet.live.hub import Hub
from thriftyweb.fleet.models import Robot

PASSWORD = "a long and unusual phrase"


@pytest.fixture(autouse=True)
def own_files(db, settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path / "files"


@pytest.fixture(autouse=True)
def ids_from_one(db):
    """A database goes on counting after a test."""
    restart = "SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S'"
    is_sqlite = connection.vendor == "sqlite"
    connection.cursor().execute("DELETE FROM sqlite_sequence" if is_sqlite else restart)


@pytest.fixture
def viewer():
    return User.objects.create_user("viewer", password=PASSWORD)


@pytest.fixture
def supervisor():
    return User.objects.create_user("supervisor", password=PASSWORD, role=Role.SUPERVISOR)


@pytest.fixture
def colleague():
    return User.objects.create_user("colleague", role=Role.SUPERVISOR)


@pytest.fixture
def administrator():
    return User.objects.create_superuser("administrator", password=PASSWORD)


@pytest.fixture
def robot():
    return Robot.objects.create(name="arm 1")


@pytest.fixture
def browser_of():
    def signed_in(user, **options):
        client = Client(**options)
        client.force_login(user)
        return client

    return signed_in


@pytest.fixture
def api_of():
    def with_token(caller):
        token = caller.issue_token() if isinstance(caller, Robot) else ApiToken.issue(caller)
        return Client(headers={"Authorization": f"Bearer {token}"}, enforce_csrf_checks=True)

    return with_token


@pytest.fixture
async def site(transactional_db):
    hubs = [Hub() for _ in range(2 if django_settings.REDIS_URL else 1)]
    site = Site(*hubs)
    async with AsyncExitStack() as running:
        for hub in hubs:
            await running.enter_async_context(hub.running())
        while not all(hub.bus.is_up for hub in hubs):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        yield site
        for socket in site.sockets:
            if socket.is_open:
                await socket.leave()
    # Both threads must be done with the database before it is emptied.
    await database.write(connections.close_all)
    await database.read(connections.close_all)
