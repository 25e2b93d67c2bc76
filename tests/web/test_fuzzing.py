"""Made-up requests and messages: no 500, and no crash. `make fuzz` is the long form."""

import asyncio
import json
import os

import msgspec
import pytest
import schemathesis
from asgiref.sync import sync_to_async
from django.core.handlers.wsgi import WSGIHandler
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from robots import protocol
from robots.study import messages
from robots.tasks.peg_insertion import PEG_INSERTION
from tests import examples
from tests.web import studies
from thriftyweb.accounts.models import ApiToken
from thriftyweb.api import api
from thriftyweb.fleet.live import consumer
from thriftyweb.studies.models import Station
from thriftyweb.training import store
from thriftyweb.training.models import Episode

SCALE = int(os.environ.get("THRIFTY_TEST_FUZZ", "1"))
QUIET = {"suppress_health_check": list(HealthCheck), "phases": [Phase.generate]}
ODD = st.sampled_from([None, True, -1, 2**31, 2**64, 1e308, "", "\0", "\ud800", "x" * 3000, [], {}])


def test_no_request_gets_a_server_error(transactional_db, administrator, robot):
    store.add_episodes(PEG_INSERTION, [examples.episode()], Episode.Source.ROBOT, robot)
    store.add_policy("peg_insertion", examples.policy(), 1, 1)
    studies.prepared_study()
    tokens = {"RobotToken": robot.issue_token(), "UserToken": ApiToken.issue(administrator)}
    tokens["StationToken"] = Station.issue_token()
    known = {"name": robot.name, "task": "peg_insertion"}
    schema = schemathesis.openapi.from_dict(json.loads(json.dumps(api.get_openapi_schema())))
    operations = [result.ok() for result in schema.get_all_operations()]
    application, statuses = WSGIHandler(), set()
    # Those that take things away go last.
    for operation in sorted(
        operations, key=lambda each: (each.method == "delete", "token" in each.path)
    ):
        [scheme] = operation.definition.raw["security"][0]
        cases = st.one_of(
            *(operation.as_strategy(generation_mode=m) for m in schemathesis.GenerationMode)
        )

        @settings(max_examples=6 * SCALE, **QUIET)
        @given(cases, st.booleans(), st.just(tokens[scheme]))
        def check(case, names_a_row, token):
            if names_a_row:
                case.path_parameters = {name: known.get(name, 1) for name in case.path_parameters}
            case.headers, case.cookies = {"Authorization": f"Bearer {token}"}, {}
            response = case.call(app=application, base_url="http://localhost")
            statuses.add(response.status_code)
            assert response.status_code < 500, case.as_curl_command()

        check()
    assert {200, 404, 422} <= statuses


def values_of(kind, known):
    """Of msgspec's description of a type. Now and then one does not fit."""
    inspect, again = msgspec.inspect, lambda inner: values_of(inner, known)
    match kind:
        case inspect.StructType():
            fields = {field.name: again(field.type) for field in kind.fields}
            fitting = st.fixed_dictionaries(
                fields | ({"type": st.just(kind.tag)} if kind.tag else {})
            )
        case inspect.UnionType():
            return st.one_of(*map(again, kind.types))
        case inspect.LiteralType():
            fitting = st.sampled_from(kind.values)
        case inspect.ListType() | inspect.VarTupleType():
            fitting = st.lists(again(kind.item_type), max_size=5)
        case inspect.UUIDType():
            fitting = st.sampled_from(known) | st.uuids().map(str)
        case inspect.IntType():
            fitting = st.integers(0, 5)
        case inspect.FloatType():
            fitting = st.floats(0, 1)
        case inspect.BoolType():
            fitting = st.booleans()
        case inspect.StrType():
            fitting = st.text(max_size=5)
        case _:
            fitting = st.none()
    return st.integers(0, 30).flatmap(lambda roll: ODD if roll == 7 else fitting)


def drawn(strategy):
    found = []
    settings(max_examples=150 * SCALE, **QUIET)(given(strategy)(lambda each: found.append(each)))()
    return found


@pytest.mark.parametrize("who", ["robot", "supervisor", "participant", "station"])
async def test_no_message_crashes_a_socket(site, robot, administrator, who, monkeypatch, caplog):
    monkeypatch.setattr(consumer, "MAX_MESSAGES_PER_S", 10**6)
    arm, browser, lease = await site.driving(robot, administrator)
    study = await sync_to_async(studies.prepared_study)()
    person = await studies.page(site, await studies.link_to(study, 2))
    token = await sync_to_async(Station.issue_token)()
    station = await site.open(messages.STATION_PATH, authorization=f"Bearer {token}")
    await studies.tell(person, messages.Start)
    known = [str(lease), str((await station.expect(messages.Begin)).run)]
    socket, union = {
        "robot": (arm, protocol.FromRobot),
        "supervisor": (browser, protocol.FromSupervisor),
        "participant": (person, messages.FromParticipant),
        "station": (station, messages.FromStation),
    }[who]
    texts = values_of(msgspec.inspect.type_info(union), known).map(json.dumps)
    views = values_of(msgspec.inspect.type_info(protocol.View), known).map(json.dumps)
    frames = views.map(lambda view: len(view).to_bytes(4, "big") + view.encode())
    everything = st.integers(0, 9).flatmap(
        lambda n: (
            [frames, frames, st.binary(min_size=1), st.text(min_size=1)][n] if n < 4 else texts
        )
    )

    for number, data in enumerate(await asyncio.to_thread(drawn, everything)):
        if data != '{"type": "withdraw"}':
            await socket.send_to(**{"text_data" if isinstance(data, str) else "bytes_data": data})
        if not number % 100:
            await socket.drain()
    await socket.send_to(text_data="last" * 20_000)
    await socket.expect(protocol.Problem, lambda problem: problem.code == "too_large")
    for each in (arm, browser, person, station):
        assert int not in map(type, await each.drain())
    assert [
        r.getMessage()
        for r in caplog.records
        if r.levelname == "ERROR" and "robots of" not in r.msg
    ] == []
