from pathlib import Path

import pytest

HUMAN_DEMOS = Path(__file__).parents[2] / "shared" / "data" / "peg-human-30.pkl"


@pytest.fixture(scope="session")
def human_demos_path():
    if not HUMAN_DEMOS.exists():
        pytest.skip(f"The ThriftyDAgger authors' demonstrations are not at {HUMAN_DEMOS}")
    return HUMAN_DEMOS
