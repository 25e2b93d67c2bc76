"""The supervisor's page, used as a person would, and what the server stored."""

import json
from functools import cache

import httpx
import numpy as np
from playwright.sync_api import expect

from benchmarks.signing_in import sign_in
from robots import protocol
from robots.tasks.peg_insertion import PEG_INSERTION
from thrifty.episode_file import load_episode

PATIENCE_MS = 300_000


class Tab:
    def __init__(self, page, link, on_arrival=None):
        self.page = page
        self.errors = []
        self.sent = []  # Every action that the page sent.
        self.views = {}  # By lease and step.
        self.lightest = {}  # Likewise: the fewest bytes of pictures that a frame came with.
        self.lease = None
        page.on("pageerror", lambda error: self.errors.append(error))
        page.on("console", self._note_console)
        page.on("websocket", self._listen)
        page.goto(link)
        if "/sign-in/" in link:
            page.get_by_role("button", name="Sign in as").click()
        if on_arrival:
            on_arrival(page)
        expect(page.locator("#link")).to_contain_text("Connected")

    def _note_console(self, message):
        if "Content Security Policy" in message.text:
            self.errors.append(message.text)

    def _listen(self, socket):
        if "/ws/" not in socket.url:
            return
        socket.on("framesent", lambda text: self._note_sent(json.loads(text)))
        socket.on("framereceived", lambda data: self._note_received(data))

    def _note_sent(self, message):
        if message["type"] == "act":
            self.sent.append(message)

    def _note_received(self, data):
        if isinstance(data, bytes):
            view, _ = protocol.unpack_frame(data)
            key, size = (str(view.lease), view.step), sum(view.pictures)
            self.views[key], self.lightest[key] = view, min(size, self.lightest.get(key, size))
        elif (message := json.loads(data))["type"] == "granted":
            self.lease = message["lease"]

    @property
    def step(self):
        """The step on show if this tab is driving, or else None."""
        shown = self.page.locator("#cockpit").get_attribute("data-step")
        return int(shown) if shown else None

    @property
    def sign(self):
        return self.page.locator("#sign:visible #sign-title")

    def picture(self):
        return self.page.locator("#main-camera").evaluate("canvas => canvas.toDataURL()")

    def wait_until_driving(self):
        expect(self.page.locator("#cockpit:not([data-step=''])")).to_be_visible()

    def take_request(self):
        expect(self.page.locator("#take")).to_be_visible()
        self.page.keyboard.press("Enter")
        self.wait_until_driving()

    def wait_past(self, step):
        expect(self.page.locator("#cockpit")).not_to_have_attribute("data-step", str(step))

    def tap(self, key):
        step = self.step
        self.page.keyboard.press(key)
        self.wait_past(step)

    def steps_taken_in(self, milliseconds):
        """Once a step that was under way is over."""
        self.page.wait_for_timeout(100)
        before = len(self.sent)
        self.page.wait_for_timeout(milliseconds)
        return len(self.sent) - before

    def good_key(self, step):
        """The key that the task's script would press."""
        view = self.views[self.lease, step]
        action = PEG_INSERTION.script(np.array(view.observation))
        is_closed = bool(view.last_action) and view.last_action[-1] > 0
        if (action[-1] > 0) != is_closed or not action[:-1].any():
            return "Space"
        column = np.abs(action[:-1]).argmax()
        axis = PEG_INSERTION.axes[column]
        return (axis.positive if action[column] > 0 else axis.negative).keys[0]


def follow(page, link):
    """A click alone returns before the next page's scripts have run."""
    with page.expect_event("load"):
        page.get_by_role("link", name=link, exact=True).click()


def stored_steps(stack, row):
    return load_episode(stack.api.get(f"episodes/{row['id']}/steps").raise_for_status().content)


@cache
def admin_cookies(stack):
    """Signs in once, as each new link would take a process to make."""
    with httpx.Client(trust_env=False, timeout=60) as browser:
        sign_in(browser, stack.sign_in_link)
    return [{"name": k, "value": value, "url": stack.url} for k, value in browser.cookies.items()]
