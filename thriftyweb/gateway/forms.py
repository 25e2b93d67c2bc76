from typing import Any, get_args

import msgspec
from django import forms
from django.core.exceptions import ValidationError

from robots.dvrk.profile import PEGS, ConsoleSetup, Crop, DvrkVersion, Limits, Profile
from thriftyweb.gateway.fields import NameField, RangedField, RenamesField, TripleField
from thriftyweb.gateway.profiles import as_json

_CORNERS = {"near_left": "Near left", "near_right": "Near right", "far_left": "Far left"}
_PEGS = [f"peg_{number}" for number in range(1, PEGS + 1)]
_LIMITS = [name for name in Limits.__struct_fields__ if name != "table"]
_OWN = ["dvrk_version", "ros_version", "namespace", "arm", "renames"]


def _choices(*values: str) -> list[tuple[str, str]]:
    return [(value, value) for value in values]


class _ProfilePart(forms.Form):
    """A form that edits part of a profile. Once it is valid, `profile` has the new values."""

    def __init__(self, data: Any, profile: Profile) -> None:
        self.profile = profile
        super().__init__(data, initial=self._shown(as_json(profile)), label_suffix="")

    def _shown(self, stored: dict[str, Any]) -> dict[str, Any]:
        raise NotImplementedError

    def _apply(self, values: dict[str, Any], stored: dict[str, Any]) -> None:
        raise NotImplementedError

    def _finished(self, profile: Profile) -> Profile:
        return profile

    def clean(self) -> None:
        if self.errors:
            return
        self._apply(self.cleaned_data, stored := as_json(self.profile))
        try:
            self.profile = self._finished(msgspec.convert(stored, Profile, strict=False))
        except msgspec.ValidationError as error:
            raise ValidationError(f"{str(error).removesuffix(' - at `$.limits.table`')}.") from None


class ProfileForm(_ProfilePart):
    """Edits all of a site profile except its calibration."""

    SECTIONS = {
        "The dVRK": _OWN,
        "The camera": ["topic", "is_compressed", "trigger", "crop"],
        "The console": ["master", "operator_present", "scale", "period_s"],
        "Limits": _LIMITS,
    }

    dvrk_version = forms.ChoiceField(label="dVRK version", choices=_choices(*get_args(DvrkVersion)))
    ros_version = forms.TypedChoiceField(label="ROS version", choices=_choices(*"12"), coerce=int)
    namespace = NameField(required=False, help_text="If your site puts one before /PSM1.")
    arm = forms.ChoiceField(choices=_choices("PSM1", "PSM2", "PSM3"))
    renames = RenamesField(
        label="Other topic names",
        required=False,
        help_text="On each line, a name that the preflight check misses, then your site’s for it.",
    )
    topic = NameField(label="Image topic")
    is_compressed = forms.BooleanField(label="It is a CompressedImage", required=False)
    trigger = NameField(
        label="Trigger service",
        required=False,
        help_text="Blank if the camera streams. A Zivid’s is /capture_2d.",
    )
    crop = TripleField(
        factor=1,
        example="420, 0, 1080",
        required=False,
        help_text="Left, top and size of a square, in pixels. Blank: the middle.",
    )
    master = forms.ChoiceField(
        label="Master arm", required=False, choices=[("", "None"), *_choices("MTML", "MTMR")]
    )
    operator_present = forms.ChoiceField(
        label="The dVRK’s “operator present” is",
        required=False,
        choices=[("", "Choose…"), ("pedal", "the coag pedal"), ("head", "a head sensor")],
        help_text="A head sensor would let anyone drive who looks into the viewer, so the gateway"
        " then reads the pedal’s own topic. dVRK 2.4 publishes that when started with -K.",
    )
    scale = RangedField(ConsoleSetup, "scale", label="Tool’s motion for the master’s")
    period_s = RangedField(ConsoleSetup, "period_s", label="Seconds of motion in one action")
    keep_out_m = RangedField(Limits, "keep_out_m", 1000, label="Keep-out radius of a peg, mm")
    speed_m_s = RangedField(Limits, "speed_m_s", 1000, label="Speed limit, mm/s on average")
    speed_ratio = RangedField(Limits, "speed_ratio", label="Share of the dVRK’s own top speed")
    tolerance_m = RangedField(Limits, "tolerance_m", 1000, label="Allowed error of position, mm")
    stale_pose_s = RangedField(Limits, "stale_pose_s", label="Seconds until a pose is stale")
    stale_image_s = RangedField(Limits, "stale_image_s", label="Seconds until an image is stale")
    move_timeout_s = RangedField(Limits, "move_timeout_s", label="Seconds that a move may take")

    def sections(self) -> list[tuple[str, list[forms.BoundField]]]:
        return [(title, [self[name] for name in names]) for title, names in self.SECTIONS.items()]

    def _shown(self, stored: dict[str, Any]) -> dict[str, Any]:
        console = stored["console"] or msgspec.structs.asdict(ConsoleSetup()) | {"master": ""}
        crop = stored["camera"]["crop"] and list(stored["camera"]["crop"].values())
        if self.profile.console or self.profile.has_head_sensor:
            console["operator_present"] = "head" if self.profile.has_head_sensor else "pedal"
        return {**stored, **stored["camera"], **stored["limits"], **console, "crop": crop}

    def _apply(self, values: dict[str, Any], stored: dict[str, Any]) -> None:
        own, camera, console, limits = (
            {name: values[name] for name in names} for names in self.SECTIONS.values()
        )
        if not console.pop("operator_present") and console["master"]:
            raise ValidationError({"operator_present": "A console needs this. Choose one."})
        if camera["crop"]:
            camera["crop"] = dict(zip(Crop.__struct_fields__, camera["crop"], strict=True))
        stored |= own | {"camera": camera, "console": console if console["master"] else None}
        stored["limits"] |= limits

    def _finished(self, profile: Profile) -> Profile:
        """Apply "operator present", but not so as to undo a topic name that was just typed."""
        source = self.cleaned_data["operator_present"]
        if source == "head" or (source and "operator_present" in self.changed_data):
            profile = profile.with_head_sensor(source == "head")
        return msgspec.convert(as_json(profile), Profile)  # It may now have too many names.


class CalibrationForm(_ProfilePart):
    """Asks for the pegs and then the corners, so that the tool ends where episodes start."""

    def __init__(self, data: Any, profile: Profile) -> None:
        super().__init__(data, profile)
        steps = {
            **{
                name: (f"Peg {number}", "Bring the tool’s tip just above its centre.")
                for number, name in enumerate(_PEGS, start=1)
            },
            **{
                name: (
                    f"{_CORNERS[name]} corner",
                    "As the camera sees the workspace, at the height where the tool will work.",
                )
                for name in ("near_right", "near_left", "far_left")
            },
        }
        for name, (label, advice) in steps.items():
            self.fields[name] = TripleField(
                factor=1000, example="12.5, -40, 398", label=label, help_text=advice
            )

    def _shown(self, stored: dict[str, Any]) -> dict[str, Any]:
        table = stored["limits"]["table"]
        return {**table, **dict(zip(_PEGS, table["pegs"], strict=True))} if table else {}

    def _apply(self, values: dict[str, Any], stored: dict[str, Any]) -> None:
        corners = {name: values[name] for name in _CORNERS}
        stored["limits"]["table"] = corners | {"pegs": [values[name] for name in _PEGS]}
