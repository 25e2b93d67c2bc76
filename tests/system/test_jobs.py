"""Real workers: nothing holds up training, and jobs are cancelled, retried and outlive kills."""

import contextlib
import os
import signal

import psutil
import pytest
from playwright.sync_api import expect

from benchmarks.stack import Stack
from tests.datasets.files import robomimic_file
from tests.examples import demo_file

TASK = "peg_insertion"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    endless = {"THRIFTY_EVALUATION_EPISODES": "1000000"}
    with Stack(tmp_path_factory.mktemp("home"), "--robots", "0", environment=endless) as running:
        yield running


def newest(stack, kind, is_as_wanted=bool):
    def look():
        return next(filter(is_as_wanted, stack.items("jobs", kind=kind)[:1]), None)

    return stack.wait_for(f"a job of kind {kind}", look)


def manager(stack):
    children = psutil.Process(stack.process.pid).children()
    return next(child for child in children if child.cmdline()[-1] == "worker")


def exporter(stack):
    for process in manager(stack).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if is_alive(process) and any("/scratch/" in file.path for file in process.open_files()):
                return process
    return None


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_job_whose_worker_was_killed_is_finished_by_the_next(stack):
    stack.wait_for("the job to start", lambda: "Making 2 demonstrations" in stack.log)
    family = manager(stack).children(recursive=True)
    manager(stack).kill()
    stack.wait_for("its children to end", lambda: not any(map(is_alive, family)))
    assert stack.items("policies") == []
    assert newest(stack, "training", lambda job: job["state"] == "done")["attempts"] == 2
    episodes = stack.items("episodes", kind="demonstration")
    assert [row["scripted_steps"] == row["steps"] for row in episodes] == [True] * 2


def test_an_endless_evaluation_and_export_hold_up_no_training(stack, tmp_path, open_tab):
    evaluation = newest(stack, "evaluation", lambda job: job["stage"] == "Evaluating v1")
    stack.command("import_demos", str(robomimic_file(tmp_path / "f")), "--task=dataset:d")
    [policy] = stack.wait_for("its policy", lambda: stack.items("policies", task="dataset:d"))
    assert policy["evaluation_episodes"] == 0  # With no simulator, it waits for no evaluation.
    # Opening a pipe that nobody writes to takes for ever, and reports no progress.
    pipe = next(stack.home.glob("files/dataset-d/episodes/*/*"))
    contents = pipe.read_bytes()
    pipe.unlink(), os.mkfifo(pipe)
    stack.api.post("exports", json={"task": "dataset:d", "format": "robomimic"})
    first_attempt = stack.wait_for("the export", lambda: exporter(stack))

    stack.command("import_demos", str(demo_file(tmp_path)), f"--task={TASK}")
    stack.wait_for("version 2", lambda: len(stack.items("policies", task=TASK)) == 2)
    running = {job["kind"]: job["id"] for job in stack.items("jobs", state="running")}
    assert running["evaluation"] == evaluation["id"] and "export" in running

    # A damaged file can crash a library. That costs one attempt, and touches no other job.
    first_attempt.send_signal(signal.SIGSEGV)
    export = newest(stack, "export", lambda job: job["attempts"] == 2)
    assert "SIGSEGV" in export["error"]
    stuck = stack.wait_for("the next attempt", lambda: exporter(stack))
    assert stack.api.get(f"jobs/{evaluation['id']}").json()["attempts"] == 1

    page = open_tab(stack).page
    page.goto(f"{stack.url}/jobs/")
    for job in stack.items("jobs", kind="evaluation", unfinished=True):
        page.get_by_role("button", name=f"Cancel Evaluation #{job['id']}").click()
    page.get_by_role("button", name="Cancel Export").click()
    expect(page.locator(f"#ended-{export['id']}")).to_contain_text("admin cancelled it")
    stack.wait_for("the stuck process to be ended", lambda: not is_alive(stuck))
    pipe.unlink(), pipe.write_bytes(contents)
    page.get_by_role("button", name="Retry Export").click()
    expect(page.locator(f"#ended-{export['id']}")).to_contain_text("Exported 2 episodes")
    assert stack.items("transfers")[0]["state"] == "done"


def test_stopping_leaves_no_process_behind(stack):
    family = manager(stack).children(recursive=True)
    assert (stack.stop(), len(family) > 2) == (0, True)
    _, alive = psutil.wait_procs(family, timeout=60)
    assert not alive
