"""Uses every part of the product that stores anything, with scripted and made-up data only."""

import contextlib
import json
import signal
import sys
import time
from pathlib import Path

import msgspec

from benchmarks.client import SupervisorClient
from benchmarks.services import Service
from benchmarks.stack import THRIFTYWEB, Stack
from robots import protocol
from robots.dvrk.emulator.geometry import true_table
from robots.study import messages
from tests.datasets.files import lerobot_folder
from tests.dvrk.lab import FAST_LIMITS, PATIENT_LIMITS, emulated, until
from tests.promises.programs.driver import drive, drive_to_the_end

TABLE_ROBOT = Path(__file__).with_name("programs") / "table_robot.py"
PEG_ACTIONS = ([0.0, 0.0, 1.0, 0.0, -1.0],) * 3


def robot_command(url, task):
    if task.startswith("dataset:"):
        return [sys.executable, str(TABLE_ROBOT), url, task]
    return [*THRIFTYWEB, "robot", "--server", url, "--task", task, "--rate", "20"]


def use_everything(home, scratch):
    """Fill the data folder `home`, and return an administrator's token."""
    home.mkdir()
    (home / "secret_key").write_text("This key is public, and signs nothing but test data." * 2)
    with contextlib.ExitStack() as exits:
        with Stack(
            home, "--robots", "0", "--stations", "1", environment={"THRIFTY_PRESET": "tiny"}
        ) as stack:
            lab = _Lab(stack, scratch, exits)
            lab.teach_in_simulation()
            lab.teach_own_robots()
            lab.teach_the_emulated_dvrk()
            lab.import_and_export()
            lab.run_an_experiment_and_a_study()
            lab.leave_episodes_unfinished()
        until(lambda: any(home.glob("journals/*/*.finished")), "the camera to end its episode")
    (home / "up.log").unlink()
    (home / "experiments/1/curve.html").unlink()  # The plot holds all of plotly.
    return stack.server.token


class _Lab:
    def __init__(self, stack, scratch, exits):
        self.stack, self.robots, self._scratch, self._exits = stack, {}, scratch, exits

    def teach_in_simulation(self):
        stack = self.stack
        self._add_robot("sim", "peg_insertion", alpha=0.2)
        script = [*THRIFTYWEB, "scripted_supervisor", "--server", stack.url, "--rate", "50"]
        supervisor = self._start("script", script, THRIFTY_TOKEN=stack.server.token)
        stack.wait_for("an episode", lambda: stack.items("episodes", robot="sim"))
        stack.wait_for("a second version", lambda: stack.items("policies")[1:])
        supervisor.stop()
        self._send("PATCH", "robots/sim", alpha=1)
        self._send("PUT", "schedules/nights", time_zone="Europe/Zurich", periods=[])
        self._send("PATCH", "policies/peg_insertion/1", is_pinned=True)

    def teach_own_robots(self):
        for name, verdict in (("table", "success"), ("camera", "failure")):
            self._add_robot(name, f"dataset:{name}", alpha=1)
            self._wait_for_robot(name, state="no_policy")
            drive_to_the_end(self.stack.server, name, demonstrate=True, verdict=verdict)
        self._wait_for_robot("table", state="waiting")
        drive_to_the_end(self.stack.server, "table", demonstrate=False)
        self.stack.wait_for("two", lambda: self.stack.items("policies", task="dataset:table")[1:])
        self._wait_for_evaluations()
        self._send("POST", "policies/dataset:table/1/rollback")

    def teach_the_emulated_dvrk(self):
        stack, task = self.stack, "dvrk_cable_routing"

        def status():
            return stack.items("gateways")[0]["status"] or {}

        token = self._send("POST", "robots", name="dvrk", task=task)["token"]
        table = {"table": msgspec.to_builtins(true_table())}
        self._send("PUT", "gateways/dvrk/profile", limits=PATIENT_LIMITS | FAST_LIMITS | table)
        with emulated() as emulator:
            command = [*THRIFTYWEB, "gateway", "--server", stack.url, "--rosbridge", emulator.url]
            gateway = self._start("dvrk", command, THRIFTY_ROBOT_TOKEN=token)
            stack.wait_for("the preflight check", lambda: status().get("problems") == [])
            with self._client() as client:
                [robot] = (each.id for each in client.fleet.robots if each.name == "dvrk")
                client.send(protocol.Operate(robot=robot, turn=status()["turn"], command="arm"))
                stack.wait_for("arming", lambda: status()["arm"] == "armed")
                self._wait_for_robot("dvrk", state="ready")
                drive(client, "dvrk", demonstrate=True)
                client.send(protocol.Operate(robot=robot, turn=status()["turn"], command="success"))
                client.expect(protocol.LeaseEnded)
            stack.wait_for("a policy", lambda: stack.items("policies", task=task))
            gateway.stop(signal.SIGINT)

    def import_and_export(self):
        def in_degrees(rows, *_):
            for row in rows:
                row["action"] = row["action"] * 40

        stack, task = self.stack, "dataset:imported"
        folder = lerobot_folder(self._scratch / "recording", edit=in_degrees)
        stack.command("import_demos", str(folder), "--task", task)
        stack.wait_for("a policy", lambda: stack.items("policies", task=task))
        self._send("PATCH", f"episodes/{stack.items('episodes')[-1]['id']}", is_excluded=True)
        stack.wait_for("another", lambda: stack.items("policies", task=task)[1:])
        self._send("POST", "exports", task="dataset:table", format="robomimic")

    def run_an_experiment_and_a_study(self):
        stack = self.stack
        self._send("POST", "experiments", preset="tiny", steps=20)
        rules = {"preset": "tiny", "conditions": ["hg"], "ticks": 6, "tick_s": 0.05}
        self._send("POST", "studies", name="Étude", consent_text="Yes?", **rules)
        for name in ("experiments", "studies", "transfers"):
            stack.wait_for(name, lambda name=name: stack.items(name)[0]["state"] == "done")
        link, _ = self._send("POST", "studies/1/links", count=2)["links"]
        with stack.server.socket("/ws" + link.removeprefix(stack.url)) as socket:
            _take_part(socket)

    def leave_episodes_unfinished(self):
        """Two robots crash. The third ends its episode after the server has stopped."""
        self._wait_for_evaluations()
        self._send("PATCH", "robots/camera", when_unanswered="end_episode", patience_s=15)
        for name, options in (("sim", {"actions": PEG_ACTIONS}), ("table", {}), ("camera", {})):
            with self._client() as client:
                drive(client, name, demonstrate=True, **options)
            if name != "camera":
                self.robots[name].stop(signal.SIGKILL)
        self._wait_for_evaluations()

    def _add_robot(self, name, task, alpha):
        token = self._send("POST", "robots", name=name, task=task)["token"]
        self._send("PATCH", f"robots/{name}", alpha=alpha)
        command = robot_command(self.stack.url, task)
        self.robots[name] = self._start(name, command, THRIFTY_ROBOT_TOKEN=token)

    def _start(self, name, command, **variables):
        environment = self.stack.environment | variables
        service = Service(command, self._scratch / f"{name}.log", env=environment)
        self._exits.callback(service.stop)
        return service

    @contextlib.contextmanager
    def _client(self):
        with self.stack.server.socket(protocol.SUPERVISOR_PATH) as socket:
            yield SupervisorClient(socket)

    def _wait_for_robot(self, name, state):
        self.stack.wait_for(name, lambda: self._send("GET", f"robots/{name}")["state"] == state)

    def _wait_for_evaluations(self):
        def is_idle():
            with self._client() as client:
                return not any(each.job for each in client.fleet.training)

        self.stack.wait_for("the worker", is_idle)

    def _send(self, method, route, **body):
        response = self.stack.api.request(method, route, json=body or None)
        assert response.is_success, response.text
        return response.json()


def _take_part(socket):
    """Play a whole study of one human-gated round, as a scripted participant."""

    def send(message):
        socket.send(protocol.encode(message))

    screen, view, faces = None, None, {}
    while not screen or screen.stage != "done":
        deadline = time.monotonic() + 0.2
        with contextlib.suppress(TimeoutError):
            while data := socket.recv(max(0, deadline - time.monotonic())):
                if isinstance(data, bytes):
                    shown, _ = protocol.unpack_frame(data)
                    send(protocol.FrameAck(robot=shown.robot))
                    view = shown if shown.lease else view
                elif json.loads(data)["type"] == "screen":
                    screen = protocol.decode(data, messages.Screen)
        if screen:
            for message in _next_moves(screen, view, faces):
                send(message)


def _next_moves(screen, view, faces):
    if screen.may_proceed or screen.stage == "consent":
        return [messages.Proceed(position=screen.position)]
    if screen.stage == "cards":
        faces |= {card: face for card, face in enumerate(screen.faces) if face is not None}
        unseen = [card for card in range(len(screen.faces)) if card not in faces]
        return [messages.Flip(card=card) for card in unseen[:1] or sorted(faces, key=faces.get)]
    if screen.stage == "ratings":
        return [messages.Answer(question=each.id, value=1) for each in screen.questions]
    if screen.pace == "paused":
        return [messages.Start(position=screen.position)]
    if screen.queue and view:
        return [protocol.Act(lease=view.lease, step=view.step, action=PEG_ACTIONS[0])]
    return [messages.Take(robot=1) if screen.tick else messages.Next(tick=0)]
