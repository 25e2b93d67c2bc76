"""A program written against a release keeps working. Lines are only ever added to interface.txt."""

import importlib
import sys

import pytest

from robots import protocol
from robots.agent import journal
from tests.promises.interface import breaks, facts, read_pins
from tests.promises.python_names import python_facts

PINNED = read_pins()
LIBRARY = """
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

LIMIT = 3
Side = Literal["left", "right"]

class Actor(IntEnum):
    ROBOT = 0

class Refused(ValueError): ...

@dataclass
class Point:
    x: float
    y: float = 0

class Arm:
    def __init__(self):
        self.speed = 1
    def move(self, place, force=1, *, wait=True): ...
    def stop(self): ...

def load(name, settings=""): ...
"""


@pytest.fixture(scope="module")
def found():
    return facts(PINNED)


def test_nothing_public_has_gone_or_requires_anything_new(found):
    assert breaks(PINNED, found) == []


def test_all_that_is_public_is_pinned(found):
    assert found - PINNED == set(), "Run `make pins`."


def test_the_functions_that_the_manual_teaches_are_pinned():
    taught = {"robots.tasks.loading.load_task #0=name", "thrifty.policy.load_policy #1=features"}
    assert {f"python {fact}" for fact in taught} < PINNED


def test_a_version_may_rise_while_the_old_one_is_understood(monkeypatch):
    monkeypatch.setattr(protocol, "VERSION", protocol.VERSION + 1)
    monkeypatch.setattr(journal, "FORMAT_VERSION", journal.FORMAT_VERSION + 1)
    versions = {fact for fact in PINNED if fact.startswith("version ")}
    assert breaks(versions, facts(set()) & versions) == []
    monkeypatch.setattr("thriftyweb.fleet.admission.OLDEST_PROTOCOL", 2)
    assert breaks(versions, facts(set()) & versions) == ["gone: version of the protocol 1"]


@pytest.fixture
def breaks_after(tmp_path, monkeypatch):
    """Pin a small library, then return what a change to its modules breaks."""

    def read(release, pinned, modules):
        (package := tmp_path / release / "library").mkdir(parents=True)
        for name, source in {"__init__": "", **modules}.items():
            (package / f"{name}.py").write_text(source)
        monkeypatch.syspath_prepend(package.parent)
        importlib.invalidate_caches()
        try:
            return python_facts(["library"], pinned)
        finally:
            for name in [name for name in sys.modules if name.partition(".")[0] == "library"]:
                del sys.modules[name]

    pinned = read("old", set(), {"arms": LIBRARY})
    return lambda **modules: breaks(pinned, read("new", pinned, modules))


@pytest.mark.parametrize(
    ("old", "new", "broken"),
    [
        ("LIMIT", "MOST", "LIMIT"),
        ("def load", "def read", "load"),
        ("settings=", "options=", "load settings"),
        ('settings=""', "settings", "load requires settings"),
        ("name, settings", "name, *, settings", "load #1=settings"),
        ("name, settings", "name, /, settings", "load name"),
        ("place, force=1", "place, speed=1, force=1", "Arm.move #1=force"),
        ("stop(self)", "stop(self, why)", "Arm.stop requires why"),
        ("def stop", "@property\n    def stop", "Arm.stop ()"),
        ("self.speed", "self._speed", "Arm.speed"),
        ("x: float", "x: float\n    z: float", "Point requires z"),
        ("ROBOT = 0", "ROBOT = 1", "Actor.ROBOT =0"),
        ('"left", ', "", "Side =left"),
        ("(ValueError)", "(KeyError)", "Refused extends ValueError"),
    ],
)
def test_the_check_finds_a_break(breaks_after, old, new, broken):
    found = breaks_after(arms=LIBRARY.replace(old, new))
    assert f"python library.arms.{broken}" in [line.split(": ")[1] for line in found]


def test_a_module_that_moves_must_leave_its_names_behind(breaks_after):
    assert "gone: python library.arms" in breaks_after(limbs=LIBRARY)


def test_additions_and_names_that_are_imported_back_break_nothing(breaks_after):
    grown = LIBRARY.replace('settings=""', 'settings="", cache=True') + "def save(name): ..."
    grown = grown.replace("class Arm:", "class Limb:") + "\nclass Arm(Limb): ..."
    assert breaks_after(limbs=grown, arms="from library.limbs import *") == []
