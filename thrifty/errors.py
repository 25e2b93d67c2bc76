"""Defines the errors that a user can mend."""


class ThriftyError(Exception):
    """This is the base class of every error whose one-line message is meant for the user."""


class BadDataError(ThriftyError):
    """An episode, policy or demonstration file cannot be used."""
