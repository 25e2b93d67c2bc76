"""An episode of several parts, from a robot's journal to its replay, on S3 where there is one."""

import os
import signal
from contextlib import ExitStack

from playwright.sync_api import expect

from benchmarks.bucket import WEED, start_bucket
from benchmarks.camera_journal import write_journal
from benchmarks.stack import PATIENCE_S, Stack
from robots.agent.journal import read_journal
from robots.agent.server import Server
from robots.agent.uploader import Uploader
from thrifty.episode import Kind
from thrifty.episode_file import dump_episode

STEPS = 4000  # Six parts.


def test_a_long_episode_outlives_a_killed_server_and_a_full_quota(tmp_path, open_tab):
    (folder := tmp_path / "journals").mkdir()
    name = write_journal(folder, STEPS, Kind.DEPLOYED)
    whole = dump_episode(read_journal(folder / f"{name}.finished"))
    with ExitStack() as running:
        bucket, environment = start_bucket(running, tmp_path / "s3") if WEED else (None, {})
        stack = Stack(tmp_path / "home", "--task", "dataset:idle", environment=environment)
        running.enter_context(stack)
        added = stack.api.post("robots", json={"name": "dvrk", "task": "dvrk_cable_routing"})
        stack.api.patch("robots/dvrk/quota", json={"limit_gb": 0.01}).raise_for_status()
        uploader = Uploader(Server(stack.url, added.json()["token"]), folder)
        running.callback(uploader.close, PATIENCE_S)
        stack.wait_for("the trouble", lambda: stack.items("journals", state="stuck"))

        page = open_tab(stack).page
        page.get_by_role("link", name="See why").click()
        expect(page.get_by_role("row", name=name)).to_contain_text("quota of 0.01 GB")
        with page.expect_navigation():
            page.get_by_role("button", name="Send again").click()
        stack.wait_for("the log", lambda: "asked for again" in stack.log)
        stack.api.patch("robots/dvrk/quota", json={"limit_gb": None}).raise_for_status()
        page.goto("about:blank")
        uploader.wake()
        stack.wait_for("a part", lambda: stack.items("journals")[0]["received"])
        os.kill(*stack.web_pids(), signal.SIGKILL)
        assert uploader.wait(name, PATIENCE_S)

        assert stack.api.get("episodes/1/steps?format=2").content == whole
        if bucket:
            assert [each.size for each in bucket.objects.filter(Prefix="ours/")] == [len(whole)]
        page.goto(f"{stack.url}/episodes/1/")
        expect(page.locator("#pictures-note")).to_be_hidden()
        with page.expect_response("**/pictures?start=3890&*") as pictures:
            page.get_by_role("slider").fill("3890")
        assert pictures.value.ok
        expect(page.locator("#moment")).to_contain_text("Step 3890 · A script drives")
        page.locator("#timeline-plot .nsewdrag").first.click(force=True)
        assert abs(int(page.get_by_role("slider").input_value()) - STEPS / 2) < 50
