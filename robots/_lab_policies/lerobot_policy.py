"""Runs a LeRobot checkpoint with its processors, in the LeRobot that is installed here."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from robots._lab_policies.interface import Seen, cause
from robots._lab_policies.lerobot_folder import Checkpoint
from robots._lab_policies.lerobot_inputs import Inputs
from robots._lab_policies.options import Options
from robots.tasks.spec import Task
from thrifty.acting import PolicyError

_SETTINGS = "device, steps, download"


class LerobotPolicy:
    """Gives the actions that LeRobot's `select_action` would, if it were called at every step."""

    def __init__(self, address: str, task: Task) -> None:
        """`address` is the folder, with any settings after a `#`."""
        folder, _, fragment = address.partition("#")
        if not folder:
            raise PolicyError("Name the checkpoint's folder, as in lerobot:outputs/train/act.")
        options = Options(fragment)
        device, steps = options.text("device"), options.count("steps", 1, 10_000)
        self._may_download = options.flag("download")
        stated = options.keys(_SETTINGS)
        saved = Checkpoint(Path(folder).expanduser())
        self._task, self._inputs = task, Inputs(saved, task, stated)
        self.checkpoint = saved.label([steps, stated])
        self._policy: Any = None
        try:
            self._torch = import_module("torch")
            self._hub: Any = import_module("huggingface_hub.constants")
            import_module("lerobot.policies.factory")
        except Exception as error:  # A broken installation raises more than ImportError.
            raise PolicyError(
                f"A LeRobot checkpoint needs LeRobot in this Python. {cause(error)}"
            ) from error
        try:
            with self._offline():
                self._load(saved, device, steps)
            # The first prediction is slow, and shows a bad fit before anything moves.
            blank = {part.name: np.zeros(part.shape, part.dtype) for part in task.parts}
            self(Seen(None, blank, task.goal))
            self.reset()
        except Exception as error:
            advice = " Add #download to let it fetch files." if _needs_the_hub(error) else ""
            raise PolicyError(f"Cannot load {folder}. {cause(error)}{advice}") from error

    def __call__(self, seen: Seen) -> Any:
        """Return a chunk (K, A). K is 1 if the policy must see every observation."""
        if (policy := self._policy) is None:
            raise PolicyError("The policy has been closed.")
        torch, frame = self._torch, self._inputs.frame(seen.readings)
        is_mixed = self._device.type == "cuda" and policy.config.use_amp
        precision = torch.autocast("cuda") if is_mixed else nullcontext()
        with self._offline(), torch.inference_mode(), precision:
            batch = self._before(
                self._prepare(frame, self._device, seen.sentence, self._task.robot_type)
            )
            actions = [self._next_action(policy, batch)]
            for _ in range(0 if self._sees_every_step else policy.count_queued_actions()):
                actions.append(self._next_action(policy, batch))
            chunk = torch.cat(actions).to("cpu", torch.float32).numpy()
        return chunk[:, self._inputs.action_order]

    def reset(self) -> None:
        if self._policy is not None:
            for each in (self._policy, self._before, self._after):
                each.reset()

    def close(self) -> None:
        self._policy = None

    def _load(self, saved: Checkpoint, device: str, steps: int | None) -> None:
        factory = import_module("lerobot.policies.factory")
        import_module("lerobot.utils.import_utils").register_third_party_plugins()
        configs = import_module("lerobot.configs.policies")
        overrides = [f"--n_action_steps={steps}"] if steps else []
        if steps and "n_action_steps" not in saved.config:
            raise PolicyError("This kind of policy has no n_action_steps for #steps to set.")
        overrides += [f"--device={device}"] if device else []
        try:
            config = configs.PreTrainedConfig.from_pretrained(saved.folder, cli_overrides=overrides)
        except Exception as error:  # Its parser hides the cause behind a general message.
            raise PolicyError(cause(error.__cause__ or error)) from error
        if device and config.device != device:  # LeRobot would fall back on another.
            raise PolicyError(f"This computer has no device {device:.40}.")
        self._device = self._torch.device(config.device)
        if hasattr(config, "pretrained_backbone_weights"):
            # torchvision would download them, only for the checkpoint's own to replace them.
            config.pretrained_backbone_weights = None
        # LeRobot would otherwise leave any weights that the file lacks at random.
        self._policy = policy = factory.get_policy_class(config.type).from_pretrained(
            saved.folder, config=config, strict=True
        )
        self._before, self._after = factory.make_pre_post_processors(
            config,
            str(saved.folder),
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
    """Tell whether the policy keeps a history, which a chunk played without it would leave stale.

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
