from pathlib import Path

import hypothesis
import pytest

HUMAN_DEMOS = Path(__file__).parents[2] / "shared" / "data" / "peg-human-30.pkl"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def human_demos_path():
    if not HUMAN_DEMOS.exists():
        pytest.skip(f"The ThriftyDAgger authors' demonstrations are not at {HUMAN_DEMOS}")
    return HUMAN_DEMOS
