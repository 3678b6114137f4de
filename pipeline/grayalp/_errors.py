"""Errors that a user can cause. Each message names the cause and the remedy."""


class Error(Exception):
    """Base of every error that a user can cause."""


class UsageError(Error, ValueError):
    """An option or argument is wrong, or contradicts another. The command exits with status 2."""


class InputError(Error):
    """An input is missing, or cannot be read as the options say."""


class ReleaseError(Error):
    """A file is not a release, is damaged, or comes from a newer format."""
