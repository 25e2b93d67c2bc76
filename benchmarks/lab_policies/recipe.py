"""Fine-tunes an ACT by the manual's recipe, beside the same training on plain demonstrations."""

from collections.abc import Sequence
from pathlib import Path

from benchmarks.lab_policies import act
from benchmarks.lab_policies.recording import Recording
from robots._lab_control import LabController
from robots.headless import HeadlessRunner
from thrifty.episode import Episode, Kind
from thrifty.loop import NoPolicy
from worker.experiment.run import _Phase


class FineTuning(Recording):
    """An experiment on an ACT, which can go on to fine-tune it once it has run."""

    def datasets(self, task_name: str) -> dict[str, list[Episode]]:
        """Return what each fine-tuning exports. All hold the demonstrations that were at hand."""
        episodes = self._state.episodes
        shown = act.demonstrations(task_name)
        shown += [each for each in episodes if each.kind is Kind.DEMONSTRATION]
        online = [each for each in episodes if each.kind is Kind.ONLINE]
        # Help in episodes that failed is counted, although the export leaves it out.
        actions = sum(int(each.supervised.sum()) for each in online)
        return {
            act.HELP: shown + online,
            act.PLAIN: shown + self._extra_demonstrations(actions),
            act.NOTHING: shown,
        }

    def successes_after(
        self, first: Path, episodes: Sequence[Episode], options: str, out: Path
    ) -> int:
        """Fine-tune, and run the new checkpoint alone from the starts that scored the first."""
        start = f"--policy.path={first / act.LAST}", f"--seed={self._settings.seed}"
        act.train(self._task, episodes, [*start, *options.split()], out)
        controller = LabController(f"lerobot:{out}", self._task)
        runner = HeadlessRunner(self._task, self._config.unaided_steps, controller=controller)
        starts = self._seeds(_Phase.AUTO, self._plan.auto_episodes)
        tries = list(runner.rollouts(NoPolicy(self._task.action_size), starts))
        controller.close()
        return sum(each.success for each in tries)
