"""The options of an import from the page or the API. `import_demos` has a flag for each."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from robots.datasets.choices import MAX_RATE_HZ, Choices, ChosenKind, ChosenOutcome
from robots.tasks import names
from thriftyweb.api_types import Input

Name = Annotated[str, Field(min_length=1, max_length=255, pattern=r"^[^\x00-\x1f]*$")]


class ImportOptions(Input):
    task: str | None = Field(None, description="The task, or null for the one that the file names.")
    observations: list[Name] = Field(
        [], max_length=100, description="The parts that the policy of a dataset:NAME sees."
    )
    dry_run: bool = Field(False, description="Report what would be imported, and store nothing.")
    actions: list[Name] = Field([], max_length=64, description="Arrays to join as the action.")
    success: Name | None = Field(None, description="The array or attribute that marks a success.")
    outcome: ChosenOutcome | None = Field(None, description="The outcome to give every episode.")
    episode_ends: Name | None = Field(
        None, description="The array that cuts a table into episodes."
    )
    rate_hz: float | None = Field(
        None, gt=0, le=MAX_RATE_HZ, description="The rate at which the file was recorded."
    )
    resample: bool = Field(False, description="Repeat or skip steps to get the task's rate.")
    kinds: dict[Name, ChosenKind] = Field(
        {}, max_length=200, description="The kind of each array, by its name."
    )

    @staticmethod
    def stored_in(options: Mapping[str, Any]) -> "ImportOptions":
        own = {name: options[name] for name in ImportOptions.model_fields if name in options}
        return ImportOptions.model_validate(own)

    def as_stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(ImportOptions.model_fields))

    def check(self) -> None:
        if self.task:
            names.check_name(self.task)

    def choices(self) -> Choices:
        return Choices(
            actions=tuple(self.actions),
            success=self.success,
            outcome=self.outcome,
            episode_ends=self.episode_ends,
            rate_hz=self.rate_hz,
            resample=self.resample,
            kinds=self.kinds,
        )
