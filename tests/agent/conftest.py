import pytest

import robots
from robots.agent.real import RealRobot


@pytest.fixture
def joined(monkeypatch, tmp_path):
    """Return the robot that `robots.join` builds, before it connects."""
    built = []
    monkeypatch.setenv("THRIFTY_HOME", str(tmp_path))
    monkeypatch.setattr(RealRobot, "run", lambda robot: built.append(robot))

    def join(env, **options):
        robots.join(env, "dataset:rig", "http://127.0.0.1:1", token="unused", **options)
        return built[-1]

    return join
