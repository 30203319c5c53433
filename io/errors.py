"""The exceptions that seedbeam raises. Each message is one line that a user can act on."""


class SeedbeamError(Exception):
    """The root of every error that is not a bug in seedbeam."""


class UsageError(SeedbeamError, ValueError):
    """An argument or a setting cannot be used."""


class FormatError(SeedbeamError, ValueError):
    """Bytes or text are not what their format requires."""


class StorageError(SeedbeamError):
    """A disk or an object store refused, or kept failing."""


class ResponseError(SeedbeamError, ValueError):
    """An instrument response cannot be evaluated, or not for the output that was asked for."""


class DataWarning(UserWarning):
    """Something was inferred, left out or not found while data were read."""
