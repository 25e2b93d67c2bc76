"""The arithmetic of `bench realtime`, on made-up times and pictures whose answers are known."""

import io

import numpy as np
import PIL.Image
import pytest

from benchmarks.realtime import quality, timing
from benchmarks.realtime.probe import Seen
from benchmarks.result import UnequalWorkError
from tests import examples


@pytest.mark.parametrize(
    ("steps_s", "share"),
    [
        ([0, 1.4, 2, 3], 0),
        ([0, 1.6, 2.6, 3], 2 / 4),
        ([0, 1.3, 2.6, 3.9], 2 / 4),  # No gap is long, but it drifts.
        ([0, 3.2, 4.2, 5.2], 3 / 6),  # Two ticks had no step.
    ],
)
def test_late_and_missing_ticks_count(steps_s, share):
    assert timing.late_share(steps_s, period_s=1) == share


def test_a_press_is_shown_once_every_camera_has_it_and_its_stages_add_up():
    front = [(9.9, 4, 0b10), (10.01, 5, 0b01), (10.05, 6, 0b10)]
    draws = {"front": front, "wrist": [*front[:2], (10.06, 6, 0b10)]}
    seen = Seen(presses=[], acts=[(10.001, 0b11)], frames=[], draws=draws)
    robot = {"_receive": [(10.003, 0b11)], "step": [(10.002, 0b01), (10.02, 0b10)]}
    robot |= {"show": [(10.025, 60)], "send_frame": [(10.035, 60)]}
    frames = {6: quality.Received(10.038, examples.view(60, None), [])}
    presses = [timing.Press(10.0, 0b10), timing.Press(10.0, 0b100)]
    figures = timing.delays(presses, seen) | timing.stages(presses, seen, robot, frames)
    assert [figures[f"{name}_ms"] for name in timing.STAGES] == pytest.approx(
        [1, 2, 17, 5, 10, 3, 22]
    )
    assert (figures["first_third_ms"], figures["last_third_ms"]) == pytest.approx((60, 1000))
    assert figures["presses_unseen"] == 1


def test_the_baseline_is_the_jpeg_that_has_the_same_psnr():
    source = np.random.default_rng(0).integers(60, 200, (64, 64, 1), np.uint8).repeat(3, axis=2)
    PIL.Image.fromarray(source).save(file := io.BytesIO(), "JPEG", quality=63, optimize=True)
    size, error = file.tell(), np.array(PIL.Image.open(file), float) - source
    psnr_db = 20 * np.log10(255 / np.sqrt(np.mean(error**2)))
    assert quality.jpeg_at(psnr_db, [source]) == pytest.approx((63, size), rel=0.001)
    with pytest.raises(UnequalWorkError):
        quality.jpeg_at(3, [source])
