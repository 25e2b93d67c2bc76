"""A policy that runs on a server which speaks openpi's protocol."""

import hashlib
import re
from typing import Any
from urllib.parse import parse_qsl

from robots._lab_policies.interface import Seen, label
from robots._lab_policies.openpi_link import Link, LostError, parse_url, public_name
from robots._lab_policies.openpi_request import LAYOUTS, Request
from robots._lab_policies.openpi_wire import actions_of, pack
from robots._lab_policies.options import Options
from robots._lab_policies.wiring import action_order
from robots.tasks.spec import Task
from thrifty.acting import PolicyError
from thrifty.parts import MAX_PICTURE_PX

_SETTINGS = "libero, aloha, steps, size, timeout, checkpoint"
_TIMEOUT_S = 60.0  # A model that compiles on its first request may need most of this.
_SIDE_PX = 224  # Of the pictures that openpi's models take.
_SECRET = re.compile("token|key|secret|pass|auth|sig|credential", re.IGNORECASE)


class OpenpiPolicy:
    """Asks an openpi server for actions. It connects at once, and again after any failure."""

    def __init__(self, address: str, task: Task) -> None:
        """Connect to the server. `address` is its URL, with any settings after a `#`."""
        text, _, fragment = address.partition("#")
        self._url, options = parse_url(text), Options(fragment)
        layouts = [name for name in LAYOUTS if options.flag(name)]
        if len(layouts) > 1:
            raise PolicyError(f"A request has one layout: {' or '.join(LAYOUTS)}.")
        self._steps = options.count("steps", 1, 10_000)
        side_px = options.count("size", 0, MAX_PICTURE_PX)
        self._timeout_s = options.seconds("timeout", _TIMEOUT_S, 3600)
        self._stated_name = options.text("checkpoint")
        stated = options.keys(_SETTINGS)
        self._settings = [layouts, self._steps, side_px, dict(stated)]
        names = stated.pop("action", ())
        self._action_order = action_order(task, names) if names else None
        side_px = _SIDE_PX if side_px is None else side_px
        self._request = Request(task, "".join(layouts), stated, side_px)
        self._is_closed = False
        link = Link(self._url, self._timeout_s)
        self._link: Link | None = link
        self.checkpoint = self._label(link)

    def __call__(self, seen: Seen) -> Any:
        request = pack(self._request.build(seen))
        was_connected = self._link is not None
        try:
            actions = self._ask(request)
        except LostError:
            if not was_connected:
                raise
            actions = self._ask(request)  # The server may have restarted while the robot was idle.
        if self._action_order and actions.shape[-1:] == (len(self._action_order),):
            actions = actions[..., self._action_order]
        return actions[: self._steps] if actions.ndim == 2 else actions

    def reset(self) -> None:
        """Do nothing. The protocol has no reset, and nothing is kept between requests."""

    def close(self) -> None:
        self._is_closed = True
        self._hang_up()

    def _ask(self, request: bytes) -> Any:
        try:
            return actions_of(self._connected().ask(request))
        except BaseException:
            self._hang_up()  # So that a late reply is never taken for that of a later request.
            raise

    def _connected(self) -> Link:
        link = self._link
        if not link and not self._is_closed:
            self._link = link = Link(self._url, self._timeout_s)
            # What was calibrated and learnt for one checkpoint does not hold for another.
            if self._label(link) != self.checkpoint:
                raise PolicyError(
                    f"The policy server at {public_name(self._url)} now describes another policy."
                    " Start the robot again to use it."
                )
        if not link or self._is_closed:
            raise PolicyError("The policy has been closed.")
        return link

    def _hang_up(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def _label(self, link: Link) -> str:
        name = self._stated_name or public_name(self._url)
        query = [pair for pair in parse_qsl(self._url.query) if not _SECRET.search(pair[0])]
        facts = [name, self._settings, [] if self._stated_name else [query, link.metadata]]
        return label(name, hashlib.sha256(_ordered(facts).encode()).hexdigest())


def _ordered(value: Any) -> str:
    """Return text for a value that does not depend on the order of any map's keys."""
    if isinstance(value, dict):
        return "{" + ",".join(sorted(f"{k!r}:{_ordered(v)}" for k, v in value.items())) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(_ordered, value))}]"
    return ascii(value)
