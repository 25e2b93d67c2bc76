"""Defines a policy version and its file, which hold all that a robot needs to act and to ask."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import msgspec
import numpy as np

from thrifty import archive
from thrifty._moves import Moves
from thrifty._relations import Relations
from thrifty._successes import Successes
from thrifty.arrays import Features, Observations
from thrifty.errors import BadDataError
from thrifty.networks import (
    NO_STRAYS,
    Assessment,
    Classifier,
    Correction,
    Critic,
    Encoder,
    Ensemble,
    Layer,
    Layers,
)
from thrifty.thresholds import Calibration
from thrifty.view import View

FORMAT_VERSION = 2  # It adds the view, relations and moves. Without those, format 1 is written.


@dataclass(frozen=True, kw_only=True)
class Policy:
    """A policy version holds the trained networks, and the calibration of their scores.

    Its risk comes from `successes` or from `critic`, and is 0 if it has neither.
    """

    ensemble: Ensemble
    critic: Critic | None
    classifier: Classifier | None = None
    calibration: Calibration
    online_steps: int = 0  # The training data held this many online steps.
    successes: Successes | None = None
    fitted_steps: int = 0  # Supervisors had taken this many steps when the encoder was fitted.
    checkpoint: str = ""  # This labels the lab's policy that it was calibrated for, if any.
    correction: Correction | None = None  # It applies to that checkpoint alone.

    @property
    def view(self) -> View | None:
        """Return what the policy sees, or None if that is its task's plain observation."""
        return self.ensemble.encoder.view

    @property
    def format_version(self) -> int:
        """Return the oldest format that can hold it. A reader of format 1 skips `successes`."""
        encoder = self.ensemble.encoder
        return FORMAT_VERSION if self.view or encoder.relations or encoder.moves else 1

    def assess(self, observation: Observations) -> Assessment:
        """Return the ensemble's action for one observation, with its novelty, risk and progress."""
        state = self.ensemble.encoder(observation[None])
        action, novelty = self.ensemble.act(state)
        risk, progress = 0.0, math.nan
        if self.successes:
            risk, progress = (float(x[0]) for x in self.successes.locate(self.ensemble.keys(state)))
        elif self.critic:
            risk = float(self.critic.risk(state, action)[0])
        return Assessment(
            action=action[0],
            novelty=float(novelty[0]),
            risk=risk,
            progress=progress,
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
    if encoder.moves:
        arrays |= {f"moves.{name}": array for name, array in asdict(encoder.moves).items()}
    if successes := policy.successes:
        arrays |= {"successes.keys": successes.keys, "successes.progress": successes.progress}
        arrays["successes.limits"] = np.array([successes.far, policy.calibration.stall_steps])
    if (correction := policy.correction) and correction.tolerance is not None:
        arrays["tolerance"] = correction.tolerance
    networks = {
        "ensemble": policy.ensemble.layers,
        "critic": critic.layers if critic else None,
        "critic_target": critic.target if critic else None,
        "classifier": classifier.layers if classifier else None,
        "correction": correction.layers if correction else None,
    }
    for network, layers in networks.items():
        for index, layer in enumerate(layers or ()):
            arrays[f"{network}.{index}.weight"] = layer.weight
            arrays[f"{network}.{index}.bias"] = layer.bias
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise BadDataError(f"Training diverged: {name} is not finite.")
    fields: dict[str, Any] = {
        "is_raw": encoder.features is None,
        "online_steps": policy.online_steps,
        "fitted_steps": policy.fitted_steps,
    }
    if policy.checkpoint:
        fields["checkpoint"] = policy.checkpoint
    if correction and correction.takes_over:
        fields["takes_over"] = True
    if view := policy.view:
        fields |= {"view": msgspec.to_builtins(view), "fingerprint": view.fingerprint}
    if encoder.relations:
        fields["relations"] = asdict(encoder.relations)
    return archive.pack("policy", policy.format_version, arrays, fields)


def load_policy(data: bytes, features: Features | None) -> Policy:
    """Read a policy from its file, or raise `BadDataError`. `features` are those of its task."""
    arrays, fields = archive.unpack("policy", FORMAT_VERSION, data)
    try:
        if not fields["is_raw"] and not features:
            raise BadDataError("The policy needs its task's features. Install the task's package.")
        encoder = Encoder(
            features=None if fields["is_raw"] else features,
            mean=arrays["encoder.mean"],
            scale=arrays["encoder.scale"],
            view=_view(fields) if "view" in fields else None,
            relations=_converted(fields.get("relations"), Relations | None),
            moves=_moves(arrays),
        )
        networks = "ensemble", "critic", "critic_target", "classifier", "correction"
        ensemble, critic, target, classifier, correction = (_layers(arrays, n) for n in networks)
        if not ensemble:
            raise KeyError("ensemble")
        successes, stall_steps = None, 0
        if "successes.keys" in arrays:
            far, stall_steps = arrays["successes.limits"].tolist()
            keys, progress = arrays["successes.keys"], arrays["successes.progress"]
            successes = Successes(keys=keys, progress=progress, far=far)
        return Policy(
            ensemble=Ensemble(encoder=encoder, layers=ensemble),
            critic=Critic(layers=critic, target=target or None) if critic else None,
            classifier=Classifier(layers=classifier) if classifier else None,
            calibration=Calibration(
                novelty=arrays["calibration.novelty"],
                risk=arrays["calibration.risk"],
                discrepancy=float(arrays["calibration.discrepancy"][0]),
                stall_steps=int(stall_steps),
            ),
            successes=successes,
            fitted_steps=fields.get("fitted_steps", 0),
            online_steps=fields["online_steps"],
            checkpoint=fields.get("checkpoint", ""),
            correction=_correction(correction, arrays, fields) if correction else None,
        )
    except KeyError as error:
        raise BadDataError(f"The policy lacks {error}.") from error


def _converted(value: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise BadDataError(f"This release cannot read the policy's settings: {error}.") from error


def _view(fields: dict[str, Any]) -> View:
    view: View = _converted(fields["view"], View)
    if fields["fingerprint"] != view.fingerprint:
        raise BadDataError(
            f"The policy was trained on embeddings from {fields['fingerprint']!s:.100}, but this"
            f" release makes those of {view.fingerprint}. Use one release on server and robot."
        )
    return view


def _correction(layers: Layers, arrays: archive.Arrays, fields: dict[str, Any]) -> Correction:
    tolerance = arrays.get("tolerance")
    if tolerance is not None and (tolerance.ndim != 1 or not tolerance.size):
        raise BadDataError("The policy's tolerance is not a row of numbers.")
    takes_over = _converted(fields.get("takes_over", False), bool)
    return Correction(layers=layers, tolerance=tolerance, takes_over=takes_over)


def _moves(arrays: archive.Arrays) -> Moves | None:
    if "moves.followers" not in arrays:
        return None
    return Moves(**{name: arrays[f"moves.{name}"] for name in Moves.__dataclass_fields__})


def _layers(arrays: archive.Arrays, network: str) -> Layers:
    count = sum(name.startswith(f"{network}.") for name in arrays) // 2
    return tuple(
        Layer(arrays[f"{network}.{index}.weight"], arrays[f"{network}.{index}.bias"])
        for index in range(count)
    )
