"""The errors that a user can mend."""


class ThriftyError(Exception):
    """Base of every error whose one-line message is meant for the user."""


class BadDataError(ThriftyError):
    """An episode, policy or demonstration file cannot be used."""
