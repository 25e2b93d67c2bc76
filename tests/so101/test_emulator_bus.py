import pytest
from hypothesis import given
from hypothesis import strategies as st

from robots._so101_emulator.bus import FOLLOWER_MOUNTING, Bus, packet

READ_POSITIONS = bytes.fromhex("FF FF FE 0A 82 38 02 01 02 03 04 05 06 26")
PING, PONG = bytes.fromhex("FF FF 01 02 01 FB"), bytes.fromhex("FF FF 01 02 00 FC")


def positions(bus):
    replies = bus.exchange(READ_POSITIONS)
    assert list(replies[2::8]) == [1, 2, 3, 4, 5, 6]
    return [int.from_bytes(replies[at : at + 2], "little") for at in range(5, 48, 8)]


def write(bus, address, word, servo_id=1):
    return bus.exchange(packet(servo_id, 3, bytes((address,)) + word.to_bytes(2, "little")))


def test_a_servo_answers_a_ping_and_names_its_model():
    assert Bus().exchange(PING) == PONG
    model = Bus().exchange(bytes.fromhex("FF FF 01 04 02 03 02 F3"))
    assert model == bytes.fromhex("FF FF 01 04 00 09 03 EE")
    assert Bus().exchange(packet(7, 1)) == b""


def test_counts_give_the_pose_by_lerobots_arithmetic():
    bus, pose = Bus(), [30, -60, 45, -10, 120, 25]
    bus.place(pose)
    ranges = [(each["range_min"], each["range_max"]) for each in bus.calibration().values()]
    *counts, grip = positions(bus)
    degrees = [(n - sum(ends) / 2) * 360 / 4095 for n, ends in zip(counts, ranges, strict=False)]
    shut, wide = ranges[5]
    assert [*degrees, 100 * (grip - shut) / (wide - shut)] == pytest.approx(pose, abs=0.15)
    assert ranges[4] == (0, 4095)


@pytest.mark.parametrize(
    ("word", "offset"), [(0, 0), (300, 300), (2048 + 300, -300), (4095, -2047)]
)
def test_the_homing_offset_is_subtracted_within_one_turn(word, offset):
    bus = Bus()
    assert write(bus, 31, word) == PONG
    assert positions(bus)[0] == (2047 + FOLLOWER_MOUNTING[0] - offset) % 4096
    assert bus.calibration()["shoulder_pan"]["homing_offset"] == offset


def test_a_goal_moves_with_the_offset_and_stops_at_the_limits():
    bus = Bus()
    write(bus, 31, FOLLOWER_MOUNTING[0] + 512)
    assert bus.goals_rad()[0] == pytest.approx(3.1416 / 4, abs=1e-3)
    write(bus, 11, 2047 - 512)
    assert bus.goals_rad()[0] == pytest.approx(0)


def test_a_sync_write_reaches_only_the_servos_it_names_and_has_no_reply():
    bus = Bus()
    assert bus.exchange(packet(0xFE, 0x83, bytes((40, 1, 2, 1, 9, 1, 5, 1)))) == b""
    assert [servo.has_torque for servo in bus.servos] == [False, True, False, False, True, False]


def test_the_lock_is_kept_and_the_model_cannot_be_written():
    bus = Bus()
    bus.exchange(packet(1, 3, bytes((55, 0))))
    write(bus, 3, 5)
    assert bus.exchange(packet(1, 2, bytes((55, 1))))[5] == 0
    assert bus.servos[0].word(3) == 777


def test_packets_may_come_in_pieces_or_together():
    bus, stream = Bus(), PING + READ_POSITIONS + PING
    whole = bus.exchange(stream)
    assert len(whole) == 6 + 48 + 6
    assert b"".join(bus.exchange(bytes((byte,))) for byte in stream) == whole


def test_a_bad_checksum_or_a_cut_packet_does_nothing_and_spoils_no_other():
    bus, torque_on = Bus(), packet(1, 3, bytes((40, 1)))
    assert bus.exchange(torque_on[:-1] + b"\0") == b""
    assert bus.exchange(b"\xff\xff\x01\xf0\x03" + b"\xff" + PING) == PONG
    assert not bus.servos[0].has_torque


@given(st.sampled_from([1, 0xFE]), st.sampled_from([1, 2, 3, 9, 0x82, 0x83]), st.binary(max_size=9))
def test_no_request_silences_the_bus(servo_id, instruction, parameters):
    bus = Bus()
    bus.exchange(packet(servo_id, instruction, parameters))
    assert bus.exchange(packet(0xFE, 1)).count(b"\xff\xff") >= 6


def test_it_drops_the_share_of_packets_that_it_is_told_to():
    bus = Bus(seed=0)
    bus.drop_share = 0.25
    unanswered = sum(not bus.exchange(PING) for _ in range(1000))
    assert 200 < unanswered == bus.dropped < 300
