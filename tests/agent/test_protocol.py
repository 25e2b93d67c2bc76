import pytest
from hypothesis import given
from hypothesis import strategies as st

from robots import protocol
from scripts.generate_message_types import TARGET, message_types
from tests.examples import view


@given(st.lists(st.binary(max_size=20), max_size=3))
def test_a_frame_comes_back_whole(pictures):
    unpacked, found = protocol.unpack_frame(protocol.pack_frame(view(step=7), pictures))
    assert (unpacked.step, found) == (7, pictures)


def test_a_frame_cut_anywhere_is_refused():
    frame = protocol.pack_frame(view(), [b"picture"])
    for length in range(len(frame)):
        with pytest.raises(protocol.ProtocolError):
            protocol.unpack_frame(frame[:length])


def test_a_score_that_is_not_a_number_travels_as_null():
    assert protocol.unpack_frame(protocol.pack_frame(view(risk=float("nan")), []))[0].risk is None


def test_unknown_fields_are_ignored():
    text = '{"type": "ping", "sent": 2, "added_later": 1}'
    assert protocol.decode(text, protocol.FromSupervisor) == protocol.Ping(sent=2)


def test_the_browsers_types_are_those_of_the_protocol():
    assert TARGET.read_text() == message_types(), "Run `make types`."
