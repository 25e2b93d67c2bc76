"""Runs a LeRobot checkpoint with its processors, in the LeRobot of this Python.

Another Python runs this file as a script, and answers for the checkpoint on its standard streams.
That Python need not have ThriftyWeb, so this file imports nothing of ours.
"""

import json
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]


class LerobotError(Exception):
    """LeRobot cannot load or run the checkpoint. The message is ready to show to a user."""


class Model:
    """Gives the actions that LeRobot's `select_action` would, if it were called at every step."""

    def __init__(
        self, folder: str, device: str, steps: int | None, may_download: bool, robot_type: str
    ) -> None:
        self._may_download, self._robot_type = may_download, robot_type
        try:
            import_module("lerobot.policies.factory")
            self._torch = import_module("torch")
            self._hub: Any = import_module("huggingface_hub.constants")
        except Exception as error:  # A broken installation raises more than ImportError.
            raise LerobotError(
                f"{sys.executable} cannot import LeRobot. {explained(error)}"
            ) from error
        with self._offline():
            self._load(folder, device, steps)

    def predict(self, frame: Arrays, sentence: str) -> NDArray[Any]:
        """Return a chunk (K, A). K is 1 if the policy must see every observation."""
        torch, policy = self._torch, self._policy
        is_mixed = self._device.type == "cuda" and policy.config.use_amp
        precision = torch.autocast("cuda") if is_mixed else nullcontext()
        with self._offline(), torch.inference_mode(), precision:
            batch = self._before(self._prepare(frame, self._device, sentence, self._robot_type))
            actions = [self._next_action(policy, batch)]
            for _ in range(0 if self._sees_every_step else policy.count_queued_actions()):
                actions.append(self._next_action(policy, batch))
            return np.asarray(torch.cat(actions).to("cpu", torch.float32).numpy())

    def reset(self) -> None:
        for each in (self._policy, self._before, self._after):
            each.reset()

    def close(self) -> None:
        """Do nothing, since the model holds only memory."""

    def _load(self, folder: str, device: str, steps: int | None) -> None:
        factory = import_module("lerobot.policies.factory")
        import_module("lerobot.utils.import_utils").register_third_party_plugins()
        configs = import_module("lerobot.configs.policies")
        overrides = [f"--n_action_steps={steps}"] if steps else []
        overrides += [f"--device={device}"] if device else []
        try:
            config = configs.PreTrainedConfig.from_pretrained(folder, cli_overrides=overrides)
        except Exception as error:  # Its parser hides the cause behind a general message.
            raise LerobotError(explained(error.__cause__ or error)) from error
        if device and config.device != device:  # LeRobot would fall back on another.
            raise LerobotError(f"This computer has no device {device:.40}.")
        self._device = self._torch.device(config.device)
        if hasattr(config, "pretrained_backbone_weights"):
            # torchvision would download them, only for the checkpoint's own to replace them.
            config.pretrained_backbone_weights = None
        # LeRobot would otherwise leave any weights that the file lacks at random.
        self._policy = policy = factory.get_policy_class(config.type).from_pretrained(
            folder, config=config, strict=True
        )
        self._before, self._after = factory.make_pre_post_processors(
            config,
            folder,
            preprocessor_overrides={"device_processor": {"device": str(self._device)}},
        )
        if bind := getattr(import_module("lerobot.processor"), "bind_relative_anchor", None):
            bind(policy, self._before)  # Relative actions count from where their chunk began.
        self._prepare = import_module("lerobot.policies.utils").prepare_observation_for_inference
        self._sees_every_step = _sees_every_step(policy)

    def _next_action(self, policy: Any, batch: dict[str, Any]) -> Any:
        output = policy.select_action(dict(batch))
        return self._after(output if self._torch.is_tensor(output) else output["action"])

    @contextmanager
    def _offline(self) -> Iterator[None]:
        """Keep a tokenizer or a base model from being fetched. What is cached still loads."""
        before = self._hub.HF_HUB_OFFLINE
        self._hub.HF_HUB_OFFLINE = before or not self._may_download
        try:
            yield
        finally:
            self._hub.HF_HUB_OFFLINE = before


def _sees_every_step(policy: Any) -> bool:
    """Return whether the policy keeps a history, which a chunk played without it would leave stale.

    Such a policy gives one action for each call, and plays its chunks from its own queue.
    """
    try:
        return not policy.chunk_inference_spec().current_observation_only
    except (ValueError, NotImplementedError, AttributeError):  # An older LeRobot cannot say.
        return True


def _needs_the_hub(error: BaseException | None) -> bool:
    while error:
        if type(error).__name__ in ("OfflineModeIsEnabled", "LocalEntryNotFoundError"):
            return True
        error = error.__cause__ or error.__context__
    return False


def explained(error: BaseException) -> str:
    kind = "" if isinstance(error, LerobotError) else f"{type(error).__name__}: "
    advice = " Add #download to let it fetch files." if kind and _needs_the_hub(error) else ""
    return f"{kind}{error!s:.400}{advice}"


def send(stream: IO[bytes], fields: Mapping[str, Any], arrays: Arrays) -> None:
    """Write a line of JSON and then the arrays' bytes, which any version of numpy can read."""
    layout = {key: (array.dtype.str, array.shape) for key, array in arrays.items()}
    stream.write(json.dumps([fields, layout]).encode() + b"\n")
    stream.writelines(array.tobytes() for array in arrays.values())
    stream.flush()


def receive(stream: IO[bytes]) -> tuple[dict[str, Any], Arrays]:
    """Read what `send` wrote. Raises `ValueError` if the stream has ended or is damaged."""
    fields, layout = json.loads(stream.readline())
    arrays = {}
    for key, (dtype, shape) in layout.items():
        data = bytearray(stream.read(math.prod(shape) * np.dtype(dtype).itemsize))
        arrays[key] = np.frombuffer(data, dtype).reshape(shape)
    return fields, arrays


def serve(make_model: Callable[..., Model] = Model) -> None:
    """Answer each request, until the process that sends them ends or closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the robot, which then ends this.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # LeRobot prints.
    with suppress(ValueError, BrokenPipeError), replies:
        while True:
            request, frame = receive(sys.stdin.buffer)
            fields, arrays = {}, {}
            try:
                if "load" in request:
                    model = make_model(**request["load"])
                elif "sentence" in request:
                    arrays["chunk"] = model.predict(frame, request["sentence"])
                else:
                    model.reset()
            except Exception as error:
                fields["error"] = explained(error)
            send(replies, fields, arrays)


if __name__ == "__main__":
    serve()
