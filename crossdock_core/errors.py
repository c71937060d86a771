"""Errors meant for people: the command line prints them without a traceback."""


class CrossdockError(Exception):
    """A failure that trying again will not mend. The message says what will."""

    exit_status = 1


class UsageError(CrossdockError):
    """A wrong flag, argument or setting."""

    exit_status = 2


class TransientError(CrossdockError):
    """A failure that may be gone on the next try, such as a cut connection."""


class LockedError(TransientError):
    """Another job holds a table that is needed."""


class RefusedError(CrossdockError):
    """A value that one of our SQL functions, or Postgres, would not take."""

    @property
    def reason(self) -> str:
        return str(self).partition(" says: ")[2] or str(self)


class OutdatedError(CrossdockError):
    """A run for an earlier date than the published plan's."""


class NothingToDoError(CrossdockError):
    """A triggered run found its changes already planned."""


def reason_of(error: BaseException) -> str:
    """One line that is safe to store and send: others' messages may hold a secret."""
    reason = str(error) if isinstance(error, CrossdockError) else f"{type(error).__name__}."
    return " ".join([reason, *getattr(error, "__notes__", ())])
