"""Retention, limits, logs and settings."""

import json
import logging
import sys

import pytest
from django.core.cache import cache

from tests import examples
from thrifty.errors import ThriftyError
from thriftyweb import deployment, logs
from thriftyweb.accounts.models import ApiToken, SignInLink
from thriftyweb.fleet.models import Robot
from thriftyweb.training import store
from thriftyweb.training.models import PolicyVersion
from thriftyweb.training.policies import versions
from thriftyweb.training.policies.retention import delete_old_weights

TASK = "peg_insertion"


def test_old_weights_go_unless_they_are_needed(
    settings, api_of, administrator, robot, django_capture_on_commit_callbacks
):
    settings.THRIFTY_KEPT_VERSIONS = 2
    for _ in range(8):
        store.add_policy(TASK, examples.policy(), 1, 1, evaluation_episodes=1)
    PolicyVersion.objects.filter(version=5).update(status="accepted")
    Robot.objects.update(pinned_version=2, policy_version=3)
    versions.pin(TASK, 4)
    with django_capture_on_commit_callbacks(execute=True):
        delete_old_weights(TASK)
    api = api_of(administrator)
    listed = api.get("/api/v1/policies").json()["items"]
    assert [row["version"] for row in listed if not row["has_weights"]] == [1, 6]
    assert len(list(settings.MEDIA_ROOT.rglob("*.safetensors"))) == 6
    path, kind = f"/api/v1/policies/{TASK}/6", "application/json"
    for refused in (
        api.get(f"{path}/weights"),
        api.post(f"{path}/rollback"),
        api.patch(path, {"is_pinned": True}, kind),
        api.patch("/api/v1/robots/arm 1", {"pinned_version": 6}, kind),
    ):
        assert (refused.status_code in (409, 422), "weights" in refused.text) == (True, True)


def test_a_robot_that_uploads_too_often_is_told_to_wait(api_of, robot):
    def statuses(caller, count):
        api = api_of(caller)
        return [api.post("/api/v1/episodes", b"", "text/plain").status_code for _ in range(count)]

    cache.clear()
    assert statuses(robot, 601) == [422] * 600 + [429]
    assert statuses(Robot.objects.create(name="other"), 1) == [422]
    cache.clear()


@pytest.mark.parametrize("formatter", [logs.TextFormatter, logs.JsonFormatter])
def test_no_secret_reaches_a_log(formatter, robot, viewer):
    secrets = [
        robot.issue_token(),
        ApiToken.issue(viewer),
        SignInLink.issue(viewer),
        "x://me:pa55@db",
    ]
    try:
        raise ValueError(secrets)
    except ValueError:
        record = logging.LogRecord("web", logging.ERROR, "", 0, "At %s", (secrets,), sys.exc_info())
    line = formatter("web-1").format(record)
    assert [secret for secret in secrets if secret[-8:] in line] == []
    assert line.count("[hidden]") == 8
    if formatter is logs.JsonFormatter:
        assert {"level": "ERROR", "process": "web-1"}.items() < json.loads(line).items()


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("DATABASE_URL", "mysql://me:pa55@db/lab"),
        ("DATABASE_URL", "postgresql://me:pa55/word@db/lab"),
        ("REDIS_URL", "localhost:6379"),
        ("THRIFTY_STORAGE", "gs://bucket"),
        ("THRIFTY_PUBLIC_URL", "https://lab.example/robots"),
    ],
)
def test_a_bad_variable_is_named_but_not_repeated(monkeypatch, tmp_path, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(ThriftyError, match=variable) as refusal:
        deployment.database(tmp_path), deployment.redis_url()
        deployment.storage(tmp_path), deployment.public_url()
    assert "pa55" not in str(refusal.value)
