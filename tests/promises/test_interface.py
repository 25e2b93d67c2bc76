"""A program written against a release keeps working. Lines are only ever added to interface.txt."""

from tests.promises.interface import PINS, facts

PINNED = set(PINS.read_text().splitlines())


def test_nothing_public_has_gone():
    assert {fact for fact in PINNED - facts() if " requires " not in fact} == set()


def test_nothing_old_requires_anything_new():
    new = [fact.partition(" requires ") for fact in facts() - PINNED]
    old = [
        owner for owner, _, field in new if field and any(f.startswith(f"{owner} ") for f in PINNED)
    ]
    assert old == []


def test_all_that_is_public_is_pinned():
    assert facts() - PINNED == set(), "Run `make pins`."
