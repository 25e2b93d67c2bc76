"""An experiment's output folder. A run that is killed goes on from its last whole round."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from robots._files import drafting
from thrifty.arrays import Features
from thrifty.episode import Episode
from thrifty.episode_file import dump_episode, load_episode
from thrifty.errors import ThriftyError
from thrifty.policy import Policy, dump_policy, load_policy


@dataclass(kw_only=True)
class State:
    episodes: list[Episode] = field(default_factory=list)
    policy: Policy | None = None
    rounds: int = 0
    balance: float = 0.0  # Of the budget.
    figures: dict[str, Any] = field(default_factory=dict)  # Of the evaluations that are done.
    wall_s: float = 0.0


class RunFolder:
    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self._path = path
        self._saved_episodes = 0
        (path / "episodes").mkdir(parents=True, exist_ok=True)
        wanted = json.loads(json.dumps(settings))
        found = self._read_json("settings.json") or wanted
        if differing := [name for name in wanted if _differs(found.get(name), wanted[name])]:
            raise ThriftyError(
                f"{path} holds a run with another {', '.join(differing)}. Choose another --out."
            )
        self.write_json("settings.json", settings)

    def load(self, features: Features | None) -> State:
        if not (saved := self._read_json("checkpoint.json")):
            return State()
        self._saved_episodes = saved.pop("episodes")
        names = [_episode_name(number) for number in range(self._saved_episodes)]
        return State(
            episodes=[load_episode((self._path / name).read_bytes()) for name in names],
            policy=load_policy((self._path / _policy_name(saved["rounds"])).read_bytes(), features),
            **saved,
        )

    def save(self, state: State) -> None:
        assert state.policy
        self._save_new(state.episodes)
        self.write(_policy_name(state.rounds), dump_policy(state.policy))
        numbers = {name: value for name, value in vars(state).items() if name != "policy"}
        self.write_json("checkpoint.json", numbers | {"episodes": len(state.episodes)})
        (self._path / _policy_name(state.rounds - 1)).unlink(missing_ok=True)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, json.dumps(content, indent=2).encode() + b"\n")

    def _save_new(self, episodes: Sequence[Episode]) -> None:
        for number in range(self._saved_episodes, len(episodes)):
            self.write(_episode_name(number), dump_episode(episodes[number]))
        self._saved_episodes = len(episodes)

    def _read_json(self, name: str) -> dict[str, Any]:
        path = self._path / name
        try:
            return dict(json.loads(path.read_bytes())) if path.exists() else {}
        except (ValueError, TypeError) as error:
            raise ThriftyError(f"{path} is not an experiment's: {error}.") from error

    def write(self, name: str, data: bytes) -> None:
        with drafting(self._path / name) as draft:
            draft.write_bytes(data)


def _differs(found: Any, wanted: Any) -> bool:
    """Return whether a setting differs, ignoring any that an earlier release did not have."""
    if isinstance(found, dict) and isinstance(wanted, dict):
        return any(_differs(value, wanted.get(name)) for name, value in found.items())
    return bool(found != wanted)


def _episode_name(number: int) -> str:
    return f"episodes/{number:05}.safetensors"


def _policy_name(rounds: int) -> str:
    return f"policy-{rounds}.safetensors"
