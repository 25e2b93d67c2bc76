"""The openpi client, against a server that is written from openpi's protocol."""

import os
import socket
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import msgspec
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from robots._lab_policies import open_policy
from tests.agent.arms import STATE, arm, camera, seen
from thrifty.errors import ThriftyError

ARM = arm()
CHUNK = np.arange(12, dtype=np.float32).reshape(4, 3)


def packed(array):
    fields = {b"data": array.tobytes(), b"dtype": array.dtype.str, b"shape": array.shape}
    return {b"__ndarray__": True, **fields}


def unpacked(value):
    if not isinstance(value, dict):
        return value
    if b"__ndarray__" in value:
        return np.ndarray(value[b"shape"], value[b"dtype"], value[b"data"])
    return {key: unpacked(inner) for key, inner in value.items()}


class Server:
    """Sends its metadata, then a reply to each request. An error is a traceback, and code 1011."""

    def __init__(self):
        self.metadata, self.key, self.requests, self.connections = {}, None, [], []
        self.infer = lambda request: {"actions": CHUNK, "server_timing": {"infer_ms": 1.0}}
        self.listening = serve(
            self.handle,
            "127.0.0.1",
            0,
            compression=None,
            max_size=None,
            max_queue=0,
            close_timeout=0.1,
            process_request=self.check_key,
        )
        self.address = f"127.0.0.1:{self.listening.socket.getsockname()[1]}"
        threading.Thread(target=self.listening.serve_forever, daemon=True).start()

    def check_key(self, connection, request):
        is_refused = self.key and request.headers.get("Authorization") != f"Api-Key {self.key}"
        return connection.respond(401, "") if is_refused else None

    def handle(self, connection):
        self.connections.append(connection)
        with suppress(ConnectionClosed):
            connection.send(msgspec.msgpack.encode(self.metadata, enc_hook=packed))
            for message in connection:
                self.requests.append(unpacked(msgspec.msgpack.decode(message)))
                try:
                    reply = self.infer(self.requests[-1])
                except Exception:
                    connection.send(traceback.format_exc())
                    connection.close(1011)
                    return
                is_raw = isinstance(reply, bytes)
                connection.send(reply if is_raw else msgspec.msgpack.encode(reply, enc_hook=packed))


@pytest.fixture
def server(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("OPENPI_API_KEY", raising=False)
    server = Server()
    yield server
    server.listening.shutdown()


@pytest.fixture
def opened(server):
    with ExitStack() as stack:

        def opened(rest="", task=ARM, start="ws://"):
            policy = open_policy(f"openpi:{start}{server.address}{rest}", task)
            return stack.enter_context(closing(policy))

        yield opened


def test_a_libero_request_has_padded_pictures_the_state_and_the_prompt(server, opened):
    now = seen(ARM)
    now.readings["wrist"][:] = 7
    np.testing.assert_array_equal(opened("#libero", start="")(now), CHUNK)
    [request] = server.requests
    assert request.pop("prompt") == "Fold the towel."
    np.testing.assert_array_equal(request.pop("observation/state"), now.readings["joints"])
    assert {key: (each.shape, each.dtype) for key, each in request.items()} == {
        f"observation/{key}": ((224, 224, 3), np.uint8) for key in ("image", "wrist_image")
    }
    assert request["observation/wrist_image"][:, 0, 0].tolist() == [0] * 28 + [7] * 168 + [0] * 28


def test_an_aloha_request_has_a_map_of_pictures_with_their_channels_first(server, opened):
    task = arm(STATE, camera("top"), camera("cam_left_wrist"), camera("unused"))
    opened("#aloha&images.cam_high=top&size=0", task)(now := seen(task))
    [request] = server.requests
    assert request.keys() == {"state", "images", "prompt"}
    assert request["images"].keys() == {"cam_high", "cam_left_wrist"}
    expected = now.readings["top"].transpose(2, 0, 1)
    np.testing.assert_array_equal(request["images"]["cam_high"], expected)


def test_keys_joints_and_the_length_of_a_chunk_can_be_chosen(server, opened):
    policy = opened("#q=grip.pos,pan.pos&steps=2&action=grip.pos,pan.pos,lift.pos")
    actions = policy(now := seen(ARM))
    assert actions.tolist() == [[1, 2, 0], [4, 5, 3]]
    assert server.requests[0].keys() == {"q", "prompt"}
    np.testing.assert_array_equal(server.requests[0]["q"], now.readings["joints"][[2, 0]])


def test_with_no_layout_every_part_goes_under_its_name(server, opened):
    opened()(seen(ARM))
    keys = {f"observation/{name}" for name in ("state", "joints", "top", "wrist")}
    assert server.requests[0].keys() == {*keys, "prompt"}


def test_the_servers_error_is_the_cause_and_the_next_call_connects_again(server, opened):
    policy, usual = opened(), server.infer
    server.infer = lambda request: request["observation/image"]
    with pytest.raises(ThriftyError, match=r"failed\. KeyError: 'observation/image'$"):
        policy(seen(ARM))
    server.infer = usual
    np.testing.assert_array_equal(policy(seen(ARM)), CHUNK)


def test_a_late_reply_is_never_taken_for_the_next(server, opened):
    policy, may_answer = opened("#timeout=0.5"), threading.Event()
    server.infer = lambda request: may_answer.wait(10) and {"actions": CHUNK}
    with pytest.raises(ThriftyError, match=r"no answer in 0\.5 s"):
        policy(seen(ARM))
    server.infer = lambda request: {"actions": -CHUNK}
    may_answer.set()
    np.testing.assert_array_equal(policy(seen(ARM)), -CHUNK)


def test_closing_ends_a_request_that_is_waiting(server, opened):
    policy, is_asked, may_answer = opened(), threading.Event(), threading.Event()
    server.infer = lambda request: (is_asked.set(), may_answer.wait(10))
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(policy, seen(ARM))
        assert is_asked.wait(5)
        policy.close()
        assert "has been closed" in str(waiting.exception(5))
    may_answer.set()


def test_a_restart_goes_unnoticed_unless_the_server_has_another_policy(server, opened):
    policy, named = opened(), opened("#checkpoint=towels")
    server.connections[0].close()
    np.testing.assert_array_equal(policy(seen(ARM)), CHUNK)
    server.metadata = {"step": 2}
    for connection in server.connections:
        connection.close()
    for _ in range(2):
        with pytest.raises(ThriftyError, match="another policy"):
            policy(seen(ARM))
    np.testing.assert_array_equal(named(seen(ARM)), CHUNK)


def test_a_reply_to_no_request_is_not_played(server, opened):
    policy = opened()
    server.connections[0].send(msgspec.msgpack.encode({"actions": packed(-CHUNK)}))
    server.connections[0].ping().wait(5)  # The client has read the message once it answers this.
    with pytest.raises(ThriftyError, match="reply to no request"):
        policy(seen(ARM))
    np.testing.assert_array_equal(policy(seen(ARM)), CHUNK)


def test_bad_replies_are_refused(server, opened):
    policy = opened("#size=0")
    for reply, cause in [
        (b"\xc1", "no msgpack map"),
        ([1], "no msgpack map"),
        ({"action": CHUNK}, "It has: action"),
        ({"actions": None}, "they are None"),
        ({"actions": [[1], [2, 3]]}, "not a numeric array"),
        ({"actions": ["up"]}, "dtype is <U2"),
        ({"actions": packed(CHUNK) | {b"dtype": "|O"}}, "dtype is object"),
        ({"actions": packed(CHUNK) | {b"dtype": "nonsense"}}, "not a numeric array"),
        ({"actions": packed(CHUNK) | {b"shape": [-1, 3]}}, "malformed"),
        ({"actions": packed(CHUNK) | {b"shape": [10**9, 3]}}, "48 bytes are not"),
    ]:
        server.infer = lambda request, reply=reply: reply
        with pytest.raises(ThriftyError, match=cause):
            policy(seen(ARM))


def test_the_key_comes_from_the_environment_and_is_never_shown(server, opened, monkeypatch):
    server.key = "hunter2"
    with pytest.raises(ThriftyError, match=r"HTTP 401\. Check OPENPI_API_KEY"):
        opened()
    monkeypatch.setenv("OPENPI_API_KEY", "hunter2")
    server.infer = lambda request: int(server.key)
    with pytest.raises(ThriftyError, match="invalid literal") as refusal:
        opened()(seen(ARM))
    assert "hunter2" not in str(refusal.value)


def test_the_label_follows_the_metadata_and_not_the_credentials(server, opened):
    server.metadata = {"model": "pi0", "reset_pose": np.zeros(3)}
    label = opened().checkpoint
    assert label.startswith(f"{server.address}@")
    server.metadata = dict(reversed(server.metadata.items()))
    assert opened("?token=secret#timeout=9", start="ws://me:secret@").checkpoint == label
    assert opened("?model=b").checkpoint != label
    server.metadata["reset_pose"] = np.ones(3)
    assert opened().checkpoint != label


@pytest.mark.parametrize("is_listening", [False, True])
def test_a_server_that_is_down_or_silent_is_named_without_the_password(server, is_listening):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if is_listening:
            own.listen()
        address, started = f"127.0.0.1:{own.getsockname()[1]}", time.monotonic()
        with pytest.raises(ThriftyError, match=f"Cannot reach .* {address}") as refusal:
            open_policy(f"openpi:ws://me:secret@{address}#timeout=0.2", ARM)
    assert "secret" not in str(refusal.value)
    assert time.monotonic() - started < 5


def test_bad_settings_are_refused_before_connecting(server, opened):
    for rest, cause in [
        ("x", "Cannot read the policy server's URL"),
        ("#librero", "no setting 'librero'. It has libero"),
        ("#libero&aloha", "one layout"),
        ("#aloha", r"#aloha&images\.cam_high=PART"),
        ("#libero&observation/image=side", r"needs side, which dataset:arm lacks\. It has joints"),
        ("#steps=0", "whole number from 1"),
        ("#steps=1&steps=2", "twice"),
        ("#timeout=nan", "above 0"),
        ("#action=pan.pos,lift.pos,roll.pos", r"lacks grip\.pos"),
    ]:
        with pytest.raises(ThriftyError, match=cause):
            opened(rest)
    assert not server.connections
