"""Defines one exception class for each kind of error in Kerpin's JSON output."""

from __future__ import annotations

from typing import Any, Iterable


class KerpinError(Exception):
    """A command failed. This is the base class of Kerpin's exceptions."""

    kind: str | None = None
    """The error's `kind` in the JSON output, or `None` if the cause is unknown."""

    # Unpickling passes only the message and then restores the attributes, so the other arguments
    # need defaults.
    def __init__(
        self,
        message: str,
        *,
        details: Iterable[str] = (),
        hints: Iterable[str] = (),
        exit_code: int | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.details = tuple(details)
        self.hints = tuple(hints)
        self.exit_code = exit_code

    def __str__(self) -> str:
        details = [f"  {detail}" for detail in self.details]
        hints = [f"hint: {hint}" for hint in self.hints]
        return "\n".join([self.message, *details, *hints])


class InputError(KerpinError):
    """A file, an argument or a response is malformed or not allowed."""

    kind = "input"


class FileError(KerpinError):
    """A file could not be read or written."""

    kind = "io"


class UnsolvableError(KerpinError):
    """No set of versions satisfies the project."""

    kind = "unsolvable"
    reason: str
    """The cause, such as `not-found` or `conflict`."""


class DigestMismatch(KerpinError):
    """The bytes of a file do not match the expected digest or size."""

    kind = "digest-mismatch"
    location: str
    """The URL or path of the file."""
    expected: str
    """The digest that the file should have."""
    actual: str
    """The digest of the bytes that Kerpin read."""


class IntegrityError(KerpinError):
    """A project differs from what the lockfile or the index describes."""

    kind = "integrity"


class NetworkError(KerpinError):
    """A server was unreachable, or returned an error."""

    kind = "network"


class UnauthorizedError(KerpinError):
    """A server requires credentials, or rejected the credentials."""

    kind = "unauthorized"


class OfflineError(KerpinError):
    """`offline=True` needs data that is not cached."""

    kind = "offline"


class GoneError(KerpinError):
    """An expected file no longer exists."""

    kind = "gone"


class StaleLockfileError(KerpinError):
    """The lockfile must change, but the command is not allowed to change it."""

    kind = "stale-lockfile"


class InternalError(KerpinError):
    """Kerpin has a bug."""

    kind = "internal"


_CLASS_OF_KIND = {subclass.kind: subclass for subclass in KerpinError.__subclasses__()}

# Tracebacks and pickles should contain the public name of each class.
for _class in [KerpinError, *_CLASS_OF_KIND.values()]:
    _class.__module__ = "kerpin"


def from_json(data: dict[str, Any], exit_code: int) -> KerpinError:
    """Returns the exception for the error object that a command printed."""
    error = _CLASS_OF_KIND.get(data["kind"], KerpinError)(
        data["message"], details=data["details"], hints=data["hints"], exit_code=exit_code
    )
    error.kind = data["kind"]
    if isinstance(error, UnsolvableError):
        error.reason = data["reason"]
    if isinstance(error, DigestMismatch):
        error.location = data["mismatch"]["location"]
        error.expected = data["mismatch"]["expected"]
        error.actual = data["mismatch"]["actual"]
    return error
