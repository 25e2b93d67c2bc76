from typing import Any

from django import forms
from django.contrib.auth.forms import UserCreationForm
from django.core.exceptions import ValidationError

from thriftyweb.accounts.models import Role, User
from thriftyweb.fleet import changes, task_choices
from thriftyweb.fleet.alpha import AlphaFormField
from thriftyweb.fleet.models import FleetSettings, Invitation, Mode, Period, Robot, Schedule
from thriftyweb.fleet.models.schedule import MAX_PERIODS, WEEKDAYS

ROBOT_SETTINGS = (
    "name",
    "algorithm",
    "alpha",
    "deployed_alpha",
    "budget_mode",
    "schedule",
    "mode",
    "pinned_version",
    "when_unanswered",
    "patience_s",
)


class NewSimulatorForm(forms.Form):
    """`simulators.add` checks both fields."""

    task = forms.CharField(widget=forms.Select)
    name = forms.CharField(required=False, help_text="Leave it empty for the next free sim-N.")

    def __init__(self, data: Any = None) -> None:
        super().__init__(data, prefix="simulator")
        self.fields["task"].widget.choices = [
            (title, [(name, name) for name in tasks])
            for title, tasks in task_choices.simulated_tasks().items()
        ]


class NewRobotForm(forms.ModelForm[Robot]):
    """For a robot on its own computer, whose task the server may never have heard of."""

    is_new_task = forms.BooleanField(
        label="It is a new task, and spelt as I meant", required=False, widget=forms.HiddenInput
    )

    class Meta:
        model = Robot
        fields = ("task", "name")
        widgets = {"task": forms.TextInput(attrs={"list": "task-names", "size": 30})}
        help_texts = {"task": "Choose one, or write dataset:NAME for a new task of a real robot."}

    def clean_task(self) -> str:
        task: str = self.cleaned_data["task"]
        if self.data.get("is_new_task") or not (meant := task_choices.probably_meant(task)):
            return task
        if ":" in task:
            self.fields["is_new_task"].widget = forms.CheckboxInput()
        raise ValidationError(f"There is no task {task!r}. Did you mean {meant}?")


class RobotForm(forms.ModelForm[Robot]):
    """Saves only what was edited, so a page that has been open for long undoes nobody's change."""

    class Meta:
        model = Robot
        fields = ROBOT_SETTINGS

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for field in self.fields.values():
            if isinstance(field, forms.ModelChoiceField):
                field.empty_label = "None"
            field.show_hidden_initial = bool(self.instance.pk)
            if isinstance(field, AlphaFormField) and self.instance.pk:
                field.forecast_for([self.instance.name])

    def clean(self) -> dict[str, Any] | None:
        if "task" in self.cleaned_data:
            changes.check_task_is_kept(self.cleaned_data["task"])
        if self.cleaned_data.keys() >= {"mode", "pinned_version"}:
            task = self.cleaned_data.get("task", self.instance.task)
            mode, version = self.cleaned_data["mode"], self.cleaned_data["pinned_version"]
            changes.settle_version(Robot(task=task, mode=mode, pinned_version=version))
        return super().clean()

    def edits(self) -> dict[str, Any]:
        return {name: self.cleaned_data[name] for name in self.changed_data if name != "id"}


class AlphaForm(forms.Form):
    alpha = AlphaFormField(label="α", help_text="For each robot’s present mode, such as 1%.")


class QueueForm(forms.ModelForm[FleetSettings]):
    class Meta:
        model = FleetSettings
        fields = ("queue_order",)


class ScheduleForm(forms.ModelForm[Schedule]):
    class Meta:
        model = Schedule
        fields = ("name", "time_zone")
        widgets = {"time_zone": forms.TextInput(attrs={"list": "time-zones"})}


class _WeekdaysField(forms.MultipleChoiceField):
    widget = forms.CheckboxSelectMultiple

    def prepare_value(self, value: Any) -> list[str]:
        return list(value or ())

    def clean(self, value: Any) -> str:
        return "".join(sorted(set(super().clean(value))))


class PeriodForm(forms.ModelForm[Period]):
    weekdays = _WeekdaysField(label="Starts on", choices=list(enumerate(WEEKDAYS)))
    mode = forms.ChoiceField(required=False, choices=[("", "Both"), *Mode.choices])

    class Meta:
        model = Period
        fields = ("weekdays", "start", "end", "alpha", "mode")
        widgets = dict.fromkeys(("start", "end"), forms.TimeInput({"type": "time"}, "%H:%M"))


PeriodFormSet = forms.inlineformset_factory(
    Schedule, Period, PeriodForm, extra=2, max_num=MAX_PERIODS, validate_max=True
)


def _robot_limit() -> "forms.ModelMultipleChoiceField[Robot]":
    return forms.ModelMultipleChoiceField(
        Robot.objects.all(),
        label="Limit to these robots",
        required=False,
        widget=forms.CheckboxSelectMultiple,
        help_text="With none ticked, they may drive all. Administrators always may.",
    )


class InvitationForm(forms.ModelForm[Invitation]):
    robots = _robot_limit()
    hours = forms.TypedChoiceField(
        label="The link expires after",
        coerce=int,
        initial=72,
        choices=[(1, "1 hour"), (24, "1 day"), (72, "3 days"), (336, "2 weeks")],
    )

    class Meta:
        model = Invitation
        fields = ("note", "role", "robots")
        labels = {"note": "Who it is for (only administrators see this)"}


class PersonForm(forms.Form):
    role = forms.ChoiceField(choices=Role.choices)
    is_active = forms.BooleanField(label="May sign in", required=False)
    robots = _robot_limit()

    def __init__(self, data: Any, person: User, editor: User) -> None:
        initial = {"role": person.role, "is_active": person.is_active}
        super().__init__(data, initial=initial | {"robots": person.own_robots.all()})
        self._is_own = person == editor

    def clean(self) -> dict[str, Any] | None:
        if self._is_own and {"role", "is_active"} & set(self.changed_data):
            raise ValidationError("Ask another administrator to take your own rights away.")
        return super().clean()


class JoinForm(UserCreationForm[User]):
    class Meta:
        model = User
        fields = ("username",)
