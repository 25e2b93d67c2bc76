"""Watches the real page from within, and changes nothing that it does."""

import base64
from dataclasses import dataclass

from benchmarks.realtime.browser import Page
from benchmarks.realtime.robot import NUMBER_SQUARES, SQUARES, keys_of

_BATCH = 200

# It reads the squares back from each camera's canvas, just after the page has drawn on it.
SCRIPT = """{
  const probe = (window.probe = { presses: [], acts: [], frames: [], draws: [] });
  const seconds = (ms = performance.now()) => (performance.timeOrigin + ms) / 1000;
  addEventListener("keydown", (event) => probe.presses.push([seconds(event.timeStamp), event.code]), true);
  window.WebSocket = class extends WebSocket {
    constructor(address) {
      super(address);
      this.addEventListener("message", ({ data }) => {
        if (typeof data !== "string") probe.frames.push([seconds(), data]);
      });
    }
    send(text) {
      if (text.includes('"act"')) probe.acts.push([seconds(), JSON.parse(text).action]);
      super.send(text);
    }
  };
  const { drawImage } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.drawImage = function (...given) {
    drawImage.apply(this, given);
    if (!this.canvas.closest("#cockpit")) return;
    const side = this.canvas.width / SQUARES;
    const { data } = this.getImageData(0, side / 2, this.canvas.width, 1);
    let bits = 0;
    for (let n = 0; n < SQUARES; n++) bits += 2 ** n * (data[4 * Math.floor((n + 0.5) * side) + 1] > 127);
    probe.draws.push([seconds(), this.canvas.ariaLabel, bits]);
  };
  probe.text = (data) => btoa(Array.from(new Uint8Array(data), (byte) => String.fromCharCode(byte)).join(""));
}""".replace("SQUARES", str(SQUARES))  # noqa: E501


@dataclass(frozen=True, kw_only=True)
class Seen:
    """What happened in the page. Each entry begins with its time, in [s since 1970]."""

    presses: list[tuple[float, str]]  # With the key's code.
    acts: list[tuple[float, int]]  # With the keys that it holds.
    frames: list[tuple[float, bytes]]
    draws: dict[str, list[tuple[float, int, int]]]  # By camera: the picture's number and keys.


def has_shown_a_key(page: Page) -> bool:
    return bool(page.evaluate(f"probe.draws.some((draw) => draw[2] >= 2 ** {NUMBER_SQUARES})"))


def collect(page: Page) -> Seen:
    draws: dict[str, list[tuple[float, int, int]]] = {}
    for at, camera, bits in page.evaluate("probe.draws"):
        keys, number = divmod(bits, 2**NUMBER_SQUARES)
        draws.setdefault(camera, []).append((at, number, keys))
    frames = []
    for start in range(0, page.evaluate("probe.frames.length"), _BATCH):
        batch = f"probe.frames.slice({start}, {start + _BATCH})"
        texts = page.evaluate(f"{batch}.map(([at, data]) => [at, probe.text(data)])")
        frames += [(at, base64.b64decode(text)) for at, text in texts]
    return Seen(
        presses=[(at, code) for at, code in page.evaluate("probe.presses")],
        acts=[(at, keys_of(action)) for at, action in page.evaluate("probe.acts")],
        frames=frames,
        draws=draws,
    )
