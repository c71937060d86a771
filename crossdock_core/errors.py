"""These errors are meant for people: the command line prints them without a traceback."""


class CrossdockError(Exception):
    """Trying again will not mend this failure. The message says what will."""

    exit_status = 1


class UsageError(CrossdockError):
    """A flag, an argument or a setting is wrong."""

    exit_status = 2


class TransientError(CrossdockError):
    """This failure, such as a cut connection, may be gone on the next try."""


class LockedError(TransientError):
    """Another job holds a table that is needed."""


class RefusedError(CrossdockError):
    """One of our SQL functions, or Postgres, would not take a value."""

    @property
    def reason(self) -> str:
        return str(self).partition(" says: ")[2] or str(self)


class OutdatedError(CrossdockError):
    """The run is for an earlier date than the published plan's."""


class CancelledError(CrossdockError):
    """Someone has cancelled the run in Prefect."""


class NothingToDoError(CrossdockError):
    """A triggered run found its changes already planned."""


def reason_of(error: BaseException) -> str:
    """Return one line that is safe to store and send, as others' messages may hold a secret."""
    reason = str(error) if isinstance(error, CrossdockError) else f"{type(error).__name__}."
    return " ".join([reason, *getattr(error, "__notes__", ())])
