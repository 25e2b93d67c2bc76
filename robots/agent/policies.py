"""Fetches a robot's policy from the server, with the weights of its encoder."""

import logging
from dataclasses import dataclass
from pathlib import Path

import httpx

from robots._files import drafting
from robots.sight import NoWeightsError, Sight
from robots.tasks.spec import Task
from thrifty.errors import BadDataError
from thrifty.policy import FORMAT_VERSION, Policy, load_policy
from thrifty.view import View

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Fetched:
    policy: Policy
    sight: Sight | None  # None if the policy sees the plain observation.


class _PolicyFetcher:
    def __init__(self, api: httpx.Client, task: Task, encoders: Path) -> None:
        """Encoders' weights are kept under `encoders`, which several robots may share."""
        self._api, self._task, self._encoders = api, task, encoders
        self._unusable: set[int] = set()
        self._last_warning: tuple[int, str] | None = None

    def fetch(self, version: int) -> _Fetched | None:
        """Download and load a version. If it cannot be used now, log why once and return None."""
        if version in self._unusable:
            return None
        try:
            route = f"policies/{self._task.name}/{version}/weights"
            response = self._api.get(route, params={"format": FORMAT_VERSION})
            policy = load_policy(response.raise_for_status().content, self._task.features)
            return _Fetched(policy, self._sight(policy.view) if policy.view else None)
        except (BadDataError, NoWeightsError) as error:
            self._unusable.add(version)  # A version never changes.
            logger.warning("Policy version %s is not used. %s", version, error)
        except (httpx.HTTPError, OSError) as error:
            if self._last_warning != (warning := (version, str(error).partition("\n")[0])):
                logger.warning("Cannot load policy version %s yet: %s", *warning)
            self._last_warning = warning
        return None

    def _sight(self, view: View) -> Sight:
        path = self._encoders / view.encoder / "model.safetensors"
        try:
            return Sight(view, self._task.parts, path)
        except NoWeightsError:  # They are not here yet, or the file is damaged.
            self._download(view.encoder, path)
        return Sight(view, self._task.parts, path)

    def _download(self, encoder: str, path: Path) -> None:
        with drafting(path) as draft, self._api.stream("GET", f"encoders/{encoder}/weights") as got:
            blocks = got.raise_for_status().iter_bytes()
            logger.info("Downloading the weights of %s to %s.", encoder, path.parent)
            with draft.open("wb") as file:
                file.writelines(blocks)
