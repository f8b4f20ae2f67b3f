"""The errors that reach a user, each as one line."""

MAX_QUOTED = 60
"""The most characters of a user's own text that a message repeats."""


class VidrestoreError(Exception):
    """The work failed, for the cause that the message names."""

    exit_status = 1


class UsageError(VidrestoreError, ValueError):
    """A flag, config, kernel or array is wrong."""

    exit_status = 2
