"""The real-time page's own modules, in a browser with no server and with a clock that we set."""

from pathlib import Path

import mujoco
import numpy as np
import pytest

import frontend
from robots._so101_emulator.bus import LEADER_MOUNTING, Bus
from robots._so101_emulator.kinematics import HIGHEST, JOINTS, LOWEST, REST, to_radians
from robots._so101_emulator.model import build_model

SCRIPTS = Path(frontend.__file__).parent / "static" / "js"
SET_UP = """async names => {
  const files = ["joints", "keys", "leader_servos", "space", "takeover"];
  for (const file of [...files.map((name) => `real_time/${name}`), "controls"]) {
    Object.assign(window, await import(`/${file}.js`));
  }
  window.now = 1000;
  performance.now = () => now;
  window.columnsOf = (reach) => {
    const [low, high] = [[...Array(5).fill(-reach), 0], [...Array(5).fill(reach), 100]];
    const task = {action_names: names, action_range: {low, high}};
    return names.map((_, index) => new Column(task, index));
  };
  window.viewOf = (step, place, more) => {
    const [max_step, tolerance] = [5, 10].map((degrees) => Array(6).fill(degrees / 180));
    const clock = {rate_hz: 30, speed: 1, holding: "", leader: null};
    const real_time = {...clock, place, max_step, tolerance, ...more};
    return {step, start_picture: null, last_action: null, real_time};
  };
}"""
PUSH = """([start, axis, amount, ticks, isBlocked]) => {
  const [controls, columns] = [new Controls(() => {}), columnsOf(180)];
  const space = Object.assign(new Space(controls), {columns});
  let place = columns.map((column, joint) => column.fromDegrees(start[joint]));
  controls.press("key", axis, amount);
  const goals = Array.from({length: ticks}, (_, step) => {
    const {action} = space.input(viewOf(step, place));
    if (!isBlocked) place = action;
    return anglesOf(columns, action);
  });
  return [[start, ...goals], space.isAtLimit];
}"""
STRAIGHT = [0, 76.03, -73.82, 0, 0, 40]
OVER_THE_BASE = [20, -40, -40, -30, 0, 40]


@pytest.fixture(scope="module")
def page(browser):
    def serve(route):
        name = route.request.url.removeprefix("http://localhost/")
        return route.fulfill(path=SCRIPTS / name) if name else route.fulfill(body="")

    page = browser.new_page()
    page.route("**", serve)
    page.goto("http://localhost/")
    page.evaluate(SET_UP, [f"{joint}.pos" for joint in JOINTS])
    yield page
    page.close()


@pytest.fixture(scope="module")
def tip_of():
    model = build_model()
    data = mujoco.MjData(model)

    def tip(pose):
        data.qpos[:6] = to_radians(pose)
        mujoco.mj_kinematics(model, data)
        return data.site_xpos[0].copy()

    return tip


@pytest.mark.parametrize("start", [[0, -20, 30, 50, 0, 40], REST.tolist(), STRAIGHT, OVER_THE_BASE])
def test_the_tip_keeps_its_line_until_the_arm_can_go_no_further(page, tip_of, start):
    travels = []
    for axis, way in enumerate(np.diag([1, -1, 1])):
        for sign in (1, -1):
            poses, is_at_limit = page.evaluate(PUSH, [start, axis, sign, 900, False])
            moved = np.array([tip_of(pose) for pose in poses]) - tip_of(start)
            along = moved @ (sign * way)
            assert np.abs(moved - np.outer(along, sign * way)).max() < 1e-3
            assert (np.diff(along) > -1e-6).all() and is_at_limit
            assert np.abs(np.diff(poses, axis=0)).max() <= 3 + 1e-6
            assert (poses >= LOWEST - 0.3).all() and (poses <= HIGHEST + 0.3).all()
            travels.append(along[-1])
    assert max(travels) > 0.1  # No start is a dead end.


def test_tilting_leaves_the_tip_where_it_is(page, tip_of):
    poses, _ = page.evaluate(PUSH, [[10, -20, 30, 50, 0, 40], 3, 1, 10, False])
    assert sum(poses[-1][1:4]) == pytest.approx(60 - 15)
    assert tip_of(poses[-1]) == pytest.approx(tip_of(poses[0]), abs=1e-4)


@pytest.mark.parametrize("axis", range(6))
def test_the_goal_of_a_blocked_arm_does_not_wind_up(page, axis):
    poses, _ = page.evaluate(PUSH, [[0, -20, 30, 50, 0, 40], axis, 1, 100, True])
    assert 5 < np.abs(np.subtract(poses, poses[0])).max() <= 10 + 1e-6


def test_what_an_arm_had_yet_to_do_when_it_held_is_dropped(page):
    ahead, after = page.evaluate("""() => {
      const [controls, columns] = [new Controls(() => {}), columnsOf(180)];
      const space = Object.assign(new Space(controls), {columns});
      const place = [0, -0.1, 0.2, 0.3, 0, 0];
      const pan = (step, holding) => 180 * space.input(viewOf(step, place, {holding})).action[0];
      controls.press("key", 1, 1);
      const ahead = [0, 1, 2, 3, 4, 5].map((step) => pan(step, "")).at(-1);
      controls.clear();
      space.input(viewOf(6, place));
      controls.press("key", 2, 1);
      return [ahead, pan(7, "idle")];
    }""")
    assert ahead > 3 and after == pytest.approx(0)


def test_a_tap_lasts_a_tick_and_a_switched_gripper_long_enough_to_close(page):
    sent = page.evaluate("""() => {
      const controls = new Controls(() => {});
      controls.axes = [{scale: 0.5}, {scale: 1, latched: true}];
      const keys = new Keys(controls);
      const after = (ms) => ((now += ms), keys.input(viewOf(0, null))?.action ?? null);
      const tap = (axis) => (controls.press("key", axis, 1), controls.release("key"));
      tap(0);
      const tapped = [0, 34, 30].map(after);
      tap(1);
      const switched = [0, 2400, 2000].map(after); // It crosses its range in 72 ticks.
      tap(0);
      return [tapped, switched, after(0)];
    }""")
    assert sent == [[[0.5, -1], [0.5, -1], None], [[0, 1], [0, 1], None], [0.5, 1]]


def test_a_leader_is_read_in_degrees_or_in_normalised_units_and_never_stale(page):
    bus = Bus(LEADER_MOUNTING)
    bus.place([55, -50, 0, 19, 90, 25])
    registers = [list(servo.read(0, 80)) for servo in bus.servos]
    degrees, normalised, stale = page.evaluate(
        """async registers => {
          const read = async (ids, at, size) =>
            new Map(ids.map((id) => [id, registers[id - 1].slice(at, at + size)]));
          const servos = new LeaderServos({read});
          await servos.check(false);
          await servos.poll();
          const actions = [180, 100].map((reach) =>
            columnsOf(reach).map((column) => column.fromLeader(servos.readings[column.joint])));
          now += 151;
          return [...actions, servos.readings];
        }""",
        registers,
    )
    assert degrees == pytest.approx([*np.divide([55, -50, 0, 19, 90], 180), -0.5], abs=2e-3)
    assert normalised == pytest.approx([0.5, -0.5, 0, 0.2, 0.5, -0.5], abs=2e-3)
    assert stale is None


def test_a_reply_that_comes_late_is_not_taken_for_a_new_one(page):
    fresh = page.evaluate("""async () => {
      const {Bus} = await import("/real_time/feetech.js");
      let incoming, isLate = true, kept = [];
      const reply = (id, size) => {
        const body = [id, size + 2, 0, ...Array(size).fill(0)];
        return [255, 255, ...body, ~(id + size + 2) & 255];
      };
      const write = (request) => {
        const replies = [1, 2, 3, 4, 5, 6].flatMap((id) => reply(id, request[6]));
        incoming.enqueue(Uint8Array.from(isLate ? kept : replies));
        kept = replies;
      };
      const readable = new ReadableStream({start: (controller) => (incoming = controller)});
      const servos = new LeaderServos(new Bus({readable, writable: new WritableStream({write})}));
      const fresh = [];
      for (isLate of [true, true, true, false]) {
        await servos.poll();
        fresh.push(servos.readings !== null);
      }
      return fresh;
    }""")
    assert fresh == [False, False, False, True]


def test_a_leader_lets_go_when_it_lies_still_jumps_or_is_apart(page):
    steers = page.evaluate("""() => {
      const takeover = Object.assign(new Takeover({state: "absent"}), {columns: columnsOf(180)});
      const steers = (ms, pan, holding = "", start_picture = null) => {
        now += ms;
        const view = viewOf(0, Array(6).fill(0), {leader: [pan, 0, 0, 0, 0, 0], holding});
        return takeover.input({...view, start_picture}) !== null;
      };
      const still = [steers(0, 0), steers(19000, 0.001), steers(2000, 0), steers(30, 0.02)];
      const jumps = [steers(30, 0.9), steers(30, 0)];
      const apart = [steers(30, 0.2), steers(30, 0.2, "apart"), steers(30, 0.2, "idle")];
      takeover.reset();
      const settingUp = [steers(30, 0, "idle", 1), (takeover.clutch(), steers(30, 0, "idle", 1))];
      return {still, jumps, apart, settingUp};
    }""")
    assert steers == {
        "still": [True, True, False, True],
        "jumps": [False, True],
        "apart": [True, False, False],
        "settingUp": [False, True],
    }
