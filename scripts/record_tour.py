"""Record the README's moving picture, and the manual's pictures of the fleet and driving pages.

It starts `thriftyweb up` on an empty data folder, and answers requests in Chromium with the keys
that the task's script would press. It keeps the first request after which the robot takes control
back. The robots ask at a steady rate, and the frames play at a fixed pace. Record on an idle
computer, since the pages lower the quality of their pictures on a busy one.
"""

import argparse
import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))  # The tests, whose driver this borrows, are not installed.

from benchmarks.stack import Stack  # noqa: E402
from tests.system.conftest import BROWSERS  # noqa: E402
from tests.system.pages import PATIENCE_MS, Tab  # noqa: E402

Frame = tuple[Image.Image, int]  # A picture, and how long it is shown, in [ms].

WIDTH, HEIGHT = 1200, 720
GIF_SIZE = (840, 504)
MAX_GIF_BYTES = 1_500_000
ALPHA = 0.04
ATTEMPTS = 20
DRIVEN_STEPS = range(5, 41)  # Fewer are hard to see, and more make the file too large.
STEP_MS, READING_MS = 160, 1800
CEDED = "The robot has control again"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "docs/images", metavar="FOLDER")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as home, Stack(Path(home), has_own_session=False) as stack:
        frames = record(stack, out)
    write_gif(frames, path := out / "tour.gif")
    print(f"Wrote {path}: {len(frames)} frames, {path.stat().st_size:,} bytes.")
    if path.stat().st_size > MAX_GIF_BYTES:
        sys.exit(f"That is over {MAX_GIF_BYTES:,} bytes, so record it again.")


def record(stack: Stack, out: Path) -> list[Frame]:
    stack.wait_for("a policy", lambda: all(r["policy_version"] for r in stack.items("robots")))
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        program = next(filter(None, map(shutil.which, BROWSERS)), None)
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}, color_scheme="dark")
        tab = Tab(page, stack.sign_in_link)
        # Only one robot asks, so that the others are seen at work.
        for number, robot in enumerate(stack.items("robots")):
            budget = {"alpha": ALPHA if number == 1 else 0, "budget_mode": "total"}
            stack.api.patch(f"robots/{robot['name']}", json=budget).raise_for_status()
        for _ in range(ATTEMPTS):
            if frames := answer_request(tab, out):
                return frames
    sys.exit(f"None of {ATTEMPTS} requests ended with the robot taking control back.")


def answer_request(tab: Tab, out: Path) -> list[Frame] | None:
    """Wait for a request and answer it. Return its frames if it is worth showing."""
    page = tab.page
    page.keyboard.press("Escape")
    page.wait_for_timeout(500)  # For the thumbnails.
    frames: list[Frame] = []
    while not page.locator("#take").is_visible():
        frames = [*frames[-7:], (shot(page), STEP_MS)]
    frames.append((asking := shot(page), READING_MS))
    tab.take_request()
    frames.append((shot(page), READING_MS))
    driven = []
    while (step := tab.step) is not None:
        page.keyboard.press(tab.good_key(step))
        tab.wait_past(step)
        driven.append((shot(page), STEP_MS))
    print(f"Drove {len(driven)} steps: {tab.sign.text_content()}", flush=True)
    if tab.sign.text_content() != CEDED or len(driven) not in DRIVEN_STEPS or len(frames) < 4:
        return None
    frames += [*driven[:-1], (driven[-1][0], READING_MS)]
    frames += [(shot(page), STEP_MS) for _ in range(8)]
    asking.save(out / "fleet.png", optimize=True)
    driven[len(driven) // 2][0].save(out / "driving.png", optimize=True)
    return frames


def shot(page: Page) -> Image.Image:
    return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


def write_gif(frames: list[Frame], path: Path) -> None:
    """Give all frames one palette and no dithering, so that only what moves is stored again."""
    pictures = [picture.resize(GIF_SIZE, Image.Resampling.LANCZOS) for picture, _ in frames]
    sheet = Image.new("RGB", (GIF_SIZE[0], GIF_SIZE[1] * len(pictures)))
    for number, picture in enumerate(pictures):
        sheet.paste(picture, (0, GIF_SIZE[1] * number))
    palette = sheet.quantize(200, Image.Quantize.FASTOCTREE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
    durations = [duration for _, duration in frames]
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


if __name__ == "__main__":
    main()
