"""What an experiment is asked to do. Importing this loads neither torch nor a simulator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from robots.scripted import Flaws
from robots.sight import choose_view, preset_for
from robots.tasks.loading import load_task
from thrifty.algorithms import Algorithm
from thrifty.budget import BudgetMode
from thrifty.config import Config
from thrifty.errors import ThriftyError
from thrifty.view import View


@dataclass(frozen=True, kw_only=True)
class Settings:
    task: str
    algorithm: Algorithm
    preset: str
    seed: int
    alpha: float
    flaws: Flaws
    config: Config  # The preset, with any changes.
    view: View | None = None  # None is the task's plain observation.
    policy: str | None = None  # The SPEC of a lab's own policy.


def choose_settings(
    *,
    task: str,
    algorithm: str,
    preset: str,
    seed: int,
    alpha: float,
    budget: str | None = None,
    steps: int | None = None,
    episodes: int | None = None,
    risk_episodes: int | None = None,
    raw: bool = False,
    no_stuck: bool = False,
    reaction_steps: int = 0,
    wrong_keys: float = 0.0,
    inputs: Sequence[str] = (),
    encoder: str | None = None,
    demonstrations: int | None = None,
    actions: int | None = None,
    skip_first: bool = False,
    policy: str | None = None,
) -> Settings:
    """Check the options of `thriftyweb experiment`, and apply them. None keeps the preset's."""
    if not (loaded := load_task(task)).make_env:
        raise ThriftyError(f"An experiment needs a simulator, and {task} has none.")
    if not (loaded.script and loaded.is_judged):
        raise ThriftyError(f"An experiment needs a script and `is_success`, and {task} lacks one.")
    chosen = Algorithm(algorithm)
    if actions is not None and chosen is not Algorithm.BC:
        raise ThriftyError("--actions sets the size of plain demonstrations. Add --algorithm bc.")
    if policy and (chosen is Algorithm.BC or chosen.uses_classifier or preset == "paper"):
        raise ThriftyError("--policy cannot go with the preset paper, or with bc, safe or lazy.")
    if demonstrations == 0 and not policy:
        raise ThriftyError(
            "Only a lab's own policy can start from no demonstrations. Add --policy."
        )
    view = choose_view(loaded, inputs, encoder)
    config = preset_for(preset, loaded, view).only_for(chosen)
    plan = replace(config.experiment, scores_first_policy=not skip_first)
    if budget:
        plan = replace(plan, budget=BudgetMode(budget))
    if steps:
        plan = replace(plan, online_steps=steps)
    if episodes:
        plan = replace(
            plan, auto_episodes=episodes, aided_episodes=episodes, risk_episodes=episodes
        )
    if risk_episodes is not None:
        plan = replace(plan, risk_episodes=risk_episodes)
    if not chosen.uses_risk:
        plan = replace(plan, risk_episodes=0)
    if chosen is Algorithm.BC:
        plan = replace(plan, online_steps=0, aided_episodes=0, extra_actions=actions)
    config = replace(
        config,
        experiment=plan,
        demonstrations=config.demonstrations if demonstrations is None else demonstrations,
        raw_observations=config.raw_observations or raw,
        gate=replace(config.gate, stuck_steps=0) if no_stuck else config.gate,
    )
    return Settings(
        task=task,
        algorithm=chosen,
        preset=preset,
        seed=seed,
        alpha=alpha,
        flaws=Flaws(reaction_steps=reaction_steps, wrong_keys=wrong_keys),
        config=config,
        view=view,
        policy=policy,
    )
