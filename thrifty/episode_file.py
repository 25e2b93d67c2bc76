"""Episodes as bytes, for storage and upload."""

from thrifty import archive
from thrifty.episode import Episode, Kind, Outcome, Reason
from thrifty.errors import BadDataError

FORMAT_VERSION = 1

# The kinds of number in each array, as in `numpy.dtype.kind`.
_ARRAY_KINDS = {
    "observations": "fu",
    "final_observation": "fu",
    "states": "f",
    "actions": "f",
    "actors": "i",
    "users": "i",
    "reasons": "i",
    "scores": "f",
    "alphas": "f",
    "seconds": "f",
}


def dump_episode(episode: Episode) -> bytes:
    arrays = {name: array for name in _ARRAY_KINDS if (array := getattr(episode, name)) is not None}
    fields = {
        "kind": episode.kind,
        "outcome": episode.outcome,
        "final_request": episode.final_request,
        "policy_version": episode.policy_version,
    }
    return archive.pack("episode", FORMAT_VERSION, arrays, fields)


def load_episode(data: bytes) -> Episode:
    arrays, fields = archive.unpack("episode", FORMAT_VERSION, data)
    for name, kinds in _ARRAY_KINDS.items():
        found = arrays[name].dtype if name in arrays else None
        if found and (found.kind not in kinds or (found.kind == "u" and found.itemsize > 1)):
            raise BadDataError(f"The episode's {name} cannot be of type {found}.")
    try:
        version = fields["policy_version"]
        if version is not None and not (type(version) is int and 0 < version < 2**31):
            raise ValueError(f"{version!r} is not a policy version")
        return Episode(
            kind=Kind(fields["kind"]),
            outcome=Outcome(fields["outcome"]),
            policy_version=version,
            observations=arrays["observations"],
            final_observation=arrays.get("final_observation"),
            states=arrays.get("states"),
            actions=arrays["actions"],
            actors=arrays["actors"],
            users=arrays["users"],
            reasons=arrays["reasons"],
            scores=arrays["scores"],
            alphas=arrays["alphas"],
            seconds=arrays["seconds"],
            final_request=Reason(fields["final_request"]),
        )
    except KeyError as error:
        raise BadDataError(f"The episode lacks {error}.") from error
    except ValueError as error:
        raise BadDataError(f"The episode's header is wrong: {error}.") from error
