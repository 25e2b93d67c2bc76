"""A policy version: everything a robot needs to act and to know when to ask."""

from dataclasses import dataclass

import numpy as np

from thrifty import archive
from thrifty.arrays import Features, Floats
from thrifty.errors import BadDataError
from thrifty.networks import Assessment, Critic, Encoder, Ensemble, Layer, Layers
from thrifty.thresholds import Calibration

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Policy:
    ensemble: Ensemble
    critic: Critic
    calibration: Calibration

    def assess(self, observation: Floats) -> Assessment:
        state = self.ensemble.encoder(observation[None])
        action, novelty = self.ensemble.act(state)
        risk = self.critic.risk(state, action)
        return Assessment(action=action[0], novelty=float(novelty[0]), risk=float(risk[0]))


def dump_policy(policy: Policy) -> bytes:
    """Return the policy as safetensors. One that holds NaN or infinity is refused."""
    arrays = {
        "encoder.mean": policy.ensemble.encoder.mean,
        "encoder.scale": policy.ensemble.encoder.scale,
        "calibration.novelty": policy.calibration.novelty,
        "calibration.risk": policy.calibration.risk,
        "calibration.discrepancy": np.array([policy.calibration.discrepancy]),
    }
    for network, layers in ("ensemble", policy.ensemble.layers), ("critic", policy.critic.layers):
        for index, layer in enumerate(layers):
            arrays[f"{network}.{index}.weight"] = layer.weight
            arrays[f"{network}.{index}.bias"] = layer.bias
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise BadDataError(f"Training diverged: {name} is not finite.")
    return archive.pack("policy", FORMAT_VERSION, arrays, {})


def load_policy(data: bytes, features: Features) -> Policy:
    """Read a policy; `features` is that of the task it was trained for."""
    arrays, _ = archive.unpack("policy", FORMAT_VERSION, data)
    try:
        encoder = Encoder(
            features=features, mean=arrays["encoder.mean"], scale=arrays["encoder.scale"]
        )
        return Policy(
            ensemble=Ensemble(encoder=encoder, layers=_layers(arrays, "ensemble")),
            critic=Critic(layers=_layers(arrays, "critic")),
            calibration=Calibration(
                novelty=arrays["calibration.novelty"],
                risk=arrays["calibration.risk"],
                discrepancy=float(arrays["calibration.discrepancy"][0]),
            ),
        )
    except KeyError as error:
        raise BadDataError(f"The policy lacks {error}.") from error


def _layers(arrays: archive.Arrays, network: str) -> Layers:
    count = sum(name.startswith(f"{network}.") for name in arrays) // 2
    return tuple(
        Layer(arrays[f"{network}.{index}.weight"], arrays[f"{network}.{index}.bias"])
        for index in range(max(count, 1))
    )
