import threading
from http import HTTPStatus

import pytest
from websockets.sync.server import serve

from robots.agent.server import Server
from thrifty.errors import ThriftyError


def test_a_client_reconnects_after_a_drop_or_an_outage_until_its_token_is_refused():
    answers = [None, HTTPStatus.SERVICE_UNAVAILABLE, None, HTTPStatus.FORBIDDEN]
    heard = []

    def admit(connection, request):
        return (status := answers.pop(0)) and connection.respond(status, "")

    def listen(socket):
        while True:
            heard.append(socket.recv())

    with serve(lambda socket: socket.send("hello"), "127.0.0.1", 0, process_request=admit) as peer:
        threading.Thread(target=peer.serve_forever, daemon=True).start()
        server = Server(f"http://127.0.0.1:{peer.socket.getsockname()[1]}", "token")
        with pytest.raises(ThriftyError, match="does not accept this token"):
            server._stay_connected("/", listen)
    assert (heard, answers) == (["hello", "hello"], [])
