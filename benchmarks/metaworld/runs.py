"""One run of the benchmark: what it is, and how it is carried out."""

import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from thrifty.budget import BudgetMode
from thrifty.config import Config
from thrifty.learning.progress import no_progress
from worker.experiment.settings import choose_settings

OURS, RANDOM, CLONING, ALONE = "thrifty", "random", "bc", "alone"
NAMED, NAMELESS = FORMS = "named", "nameless"
LABELS = {
    OURS: "asking when it pays",
    CLONING: "plain demonstrations",
    RANDOM: "asking at random",
    ALONE: "practising alone",
}
FORM_LABELS = {NAMED: "named parts", NAMELESS: "nameless numbers"}
STANDARD, NOISY = "standard", "noisy"
DEMONSTRATIONS, STEPS, ALPHA, EPISODES = 5, 5000, 0.01, 50
LATE_STEPS, WRONG_KEYS = 2, 0.1  # Of the noisy script.
REPORTED = (
    "first_successes",
    "auto_successes",
    "auto_episodes",
    "aided_successes",
    "aided_episodes",
    "supervisor_actions",
    "interventions",
    "failed_requests",
    "robot_steps",
    "risk_auroc",
    "novelty_auroc",
)


def _changed(section: str, **values: Any) -> Callable[[Config], Config]:
    return lambda config: replace(config, **{section: replace(getattr(config, section), **values)})


# Each takes one part out of the default preset.
ABLATIONS: dict[str, Callable[[Config], Config]] = {
    "without relations": lambda config: replace(config, relational=None),
    "without imitating its successes": _changed("practice", own_share=0.0),
    "imitating help that failed": _changed("practice", failed_help_steps=10**6),
    "without rescaling": _changed("practice", refit_growth=None),
    "without noticing stalls": _changed("gate", stuck_steps=0),
    "without patience": _changed("gate", reliable_patience=1),
    "without demonstrations of failed starts": _changed("experiment", retries=False),
    "with α as a quota": _changed("experiment", budget=BudgetMode.TOTAL),
}
WITHOUT_RISK = "without risk"


@dataclass(frozen=True)
class Run:
    task: str
    form: str
    seed: int
    method: str = OURS
    variant: str = STANDARD

    def carry_out(self, folder: Path, actions: int | None) -> dict[str, Any]:
        """Return its figures. `actions` are those that plain demonstrations get."""
        from worker.experiment.run import Experiment  # Loads torch.

        is_noisy, started_s = self.variant == NOISY, time.process_time()
        algorithm = "thrifty_no_risk" if self.variant == WITHOUT_RISK else self.method
        settings = choose_settings(
            task=f"metaworld_{self.task}{'_nameless' * (self.form == NAMELESS)}",
            algorithm=OURS if self.method == ALONE else algorithm,
            preset="default",
            seed=self.seed,
            alpha=0.0 if self.method == ALONE else ALPHA,
            steps=STEPS,
            demonstrations=DEMONSTRATIONS,
            actions=actions,
            reaction_steps=LATE_STEPS * is_noisy,
            wrong_keys=WRONG_KEYS * is_noisy,
        )
        config = ABLATIONS.get(self.variant, lambda same: same)(settings.config)
        # The baselines have the same first policy as ours, so it is scored only once.
        is_main = self.method == OURS and self.variant in (STANDARD, NOISY)
        config = _changed(
            "experiment",
            auto_episodes=EPISODES,
            aided_episodes=10 * is_main,
            risk_episodes=EPISODES * is_main,
            scores_first_policy=is_main,
        )(config)
        out = folder / "-".join(map(str, vars(self).values()))
        result = Experiment(replace(settings, config=config), [], out, no_progress).run()
        shutil.rmtree(out)
        figures = {name: result[name] for name in REPORTED}
        return vars(self) | figures | {"cpu_s": round(time.process_time() - started_s, 1)}
