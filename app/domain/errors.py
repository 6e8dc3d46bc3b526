"""Failures whose message is written for the user."""


class DriftrecError(Exception):
    """The command line prints these without a traceback; HTTP maps each kind to a status."""


class InvalidInputError(DriftrecError, ValueError):
    """The caller sent something that cannot be accepted. Nothing was changed."""


class NotFoundError(DriftrecError):
    """The user, item, job or model that was named does not exist."""


class TooLargeError(DriftrecError):
    """The input is past a stated limit of size."""


class UnavailableError(DriftrecError):
    """The database is away or full, or the service is overloaded. Trying again is safe."""


class SetupError(DriftrecError):
    """The installation cannot run as it is set up."""
