"""A policy version: everything a robot needs to act and to know when to ask."""

from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from thrifty import archive
from thrifty.arrays import Features, Observations
from thrifty.errors import BadDataError
from thrifty.networks import (
    NO_STRAYS,
    Assessment,
    Classifier,
    Critic,
    Encoder,
    Ensemble,
    Layer,
    Layers,
)
from thrifty.thresholds import Calibration
from thrifty.view import View

FORMAT_VERSION = 2  # It adds the view. A policy with none is still written in format 1.


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A live robot's has every part. An experiment leaves out what its algorithm does not use."""

    ensemble: Ensemble
    critic: Critic | None
    classifier: Classifier | None = None
    calibration: Calibration
    online_steps: int = 0  # In the data that the networks were trained on.

    @property
    def view(self) -> View | None:
        """Return what the policy sees, or None if that is its task's plain observation."""
        return self.ensemble.encoder.view

    def assess(self, observation: Observations) -> Assessment:
        state = self.ensemble.encoder(observation[None])
        action, novelty = self.ensemble.act(state)
        return Assessment(
            action=action[0],
            novelty=float(novelty[0]),
            risk=float(self.critic.risk(state, action)[0]) if self.critic else 0.0,
            strays=self.classifier.strays(state) if self.classifier else NO_STRAYS,
        )


def dump_policy(policy: Policy) -> bytes:
    """Return the policy as safetensors. One that holds NaN or infinity is refused."""
    encoder, critic, classifier = policy.ensemble.encoder, policy.critic, policy.classifier
    arrays = {
        "encoder.mean": encoder.mean,
        "encoder.scale": encoder.scale,
        "calibration.novelty": policy.calibration.novelty,
        "calibration.risk": policy.calibration.risk,
        "calibration.discrepancy": np.array([policy.calibration.discrepancy]),
    }
    networks = {
        "ensemble": policy.ensemble.layers,
        "critic": critic.layers if critic else None,
        "critic_target": critic.target if critic else None,
        "classifier": classifier.layers if classifier else None,
    }
    for network, layers in networks.items():
        for index, layer in enumerate(layers or ()):
            arrays[f"{network}.{index}.weight"] = layer.weight
            arrays[f"{network}.{index}.bias"] = layer.bias
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise BadDataError(f"Training diverged: {name} is not finite.")
    fields = {"is_raw": encoder.features is None, "online_steps": policy.online_steps}
    if not (view := policy.view):
        return archive.pack("policy", 1, arrays, fields)
    seen = {"view": msgspec.to_builtins(view), "fingerprint": view.fingerprint}
    return archive.pack("policy", FORMAT_VERSION, arrays, fields | seen)


def load_policy(data: bytes, features: Features | None) -> Policy:
    """Read a policy; `features` is that of the task it was trained for."""
    arrays, fields = archive.unpack("policy", FORMAT_VERSION, data)
    try:
        if not fields["is_raw"] and not features:
            raise BadDataError("The policy needs its task's features. Install the task's package.")
        encoder = Encoder(
            features=None if fields["is_raw"] else features,
            mean=arrays["encoder.mean"],
            scale=arrays["encoder.scale"],
            view=_view(fields) if fields["format_version"] != 1 else None,
        )
        ensemble, critic, target, classifier = (
            _layers(arrays, name) for name in ("ensemble", "critic", "critic_target", "classifier")
        )
        if not ensemble:
            raise KeyError("ensemble")
        return Policy(
            ensemble=Ensemble(encoder=encoder, layers=ensemble),
            critic=Critic(layers=critic, target=target or None) if critic else None,
            classifier=Classifier(layers=classifier) if classifier else None,
            calibration=Calibration(
                novelty=arrays["calibration.novelty"],
                risk=arrays["calibration.risk"],
                discrepancy=float(arrays["calibration.discrepancy"][0]),
            ),
            online_steps=fields["online_steps"],
        )
    except KeyError as error:
        raise BadDataError(f"The policy lacks {error}.") from error


def _view(fields: dict[str, Any]) -> View:
    try:
        view = msgspec.convert(fields["view"], View)
    except msgspec.ValidationError as error:
        raise BadDataError(f"This release cannot see as the policy does: {error}.") from error
    if fields["fingerprint"] != view.fingerprint:
        raise BadDataError(
            f"The policy was trained on embeddings from {fields['fingerprint']!s:.100}, but this"
            f" release makes those of {view.fingerprint}. Use one release on server and robot."
        )
    return view


def _layers(arrays: archive.Arrays, network: str) -> Layers:
    count = sum(name.startswith(f"{network}.") for name in arrays) // 2
    return tuple(
        Layer(arrays[f"{network}.{index}.weight"], arrays[f"{network}.{index}.bias"])
        for index in range(count)
    )
