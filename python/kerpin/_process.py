"""Runs the `kerpin` program, and returns its JSON output or raises its error."""

from __future__ import annotations

import json
import logging
import os
import re
import subprocess
from typing import Any, Iterable, NamedTuple, Union

from ._errors import FileError, InputError, KerpinError, from_json
from ._program import find_program

StrPath = Union[str, "os.PathLike[str]"]

_WRONG_ARGUMENTS = 2
_log = logging.getLogger("kerpin")


class Output(NamedTuple):
    data: dict[str, Any]
    ok: bool


def run(
    command: str,
    *arguments: StrPath | None,
    directory: StrPath | None,
    may_fail: bool = False,
    **options: StrPath | Iterable[StrPath] | bool | None,
) -> Output:
    """Runs a command. Each of the `options` becomes the flag of the same name.

    With `may_fail`, a command that prints its report and then exits with code 1 is not an error.
    """
    # The `=` and the `--` keep a value that starts with `-` from being read as a flag.
    words = [str(find_program()), command, "--format=json"]
    if directory is not None:
        words.append(f"--directory={os.fspath(directory)}")
    for name, value in options.items():
        words.extend(_flags("--" + name.replace("_", "-"), value))
    words.append("--")
    words.extend(_word(argument) for argument in arguments if argument is not None)

    # The arguments may contain a password, so no message may quote them. Kerpin hides passwords in
    # its own output.
    try:
        process = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env={**os.environ, "NO_COLOR": "1"},
            check=False,
        )
    except OSError as cause:
        raise KerpinError(f"could not start `{words[0]}`", details=[str(cause)]) from cause

    _log_messages(process.stderr)
    data, code = _json_object(process.stdout), process.returncode
    if data is not None and "error" in data:
        raise from_json(data["error"], code)
    if data is not None and (code == 0 or (may_fail and code == 1)):
        return Output(data, ok=code == 0)
    raise _error_without_json(process.stderr, code, directory)


def _flags(flag: str, value: StrPath | Iterable[StrPath] | bool | None) -> list[str]:
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    values = [value] if isinstance(value, (str, os.PathLike)) else value
    return [f"{flag}={_word(item)}" for item in values]


def _word(value: StrPath) -> str:
    # Without a leading `./`, Kerpin could read `Path("acme/units")` as the name of a project.
    return value if isinstance(value, str) else os.path.join(os.curdir, value)


def _json_object(text: str) -> dict[str, Any] | None:
    try:
        data = json.loads(text)
    except ValueError:
        return None
    return data if isinstance(data, dict) else None


def _log_messages(stderr: str) -> None:
    for message in stderr.splitlines():
        if message.startswith("warning: "):
            _log.warning("%s", message[len("warning: ") :])
        elif message:
            _log.info("%s", message)


def _error_without_json(stderr: str, code: int, directory: StrPath | None) -> KerpinError:
    """Returns the exception for a process that stopped before it printed any JSON."""
    printed = re.search(r"^error: (.*)((?:\n  .*)*)", stderr, re.MULTILINE)
    if printed is None:
        cause = f"was stopped by signal {-code}" if code < 0 else f"exited with code {code}"
        message = f"`kerpin` {cause}, and printed no result"
        return KerpinError(message, details=stderr.splitlines(), exit_code=code)

    error_class = KerpinError
    if code == _WRONG_ARGUMENTS:
        error_class = InputError
    elif directory is not None and not os.path.isdir(os.path.join(directory, os.curdir)):
        error_class = FileError
    return error_class(
        printed[1],
        details=[line.strip() for line in printed[2].splitlines() if line],
        hints=re.findall(r"^hint: (.*)", stderr, re.MULTILINE),
        exit_code=code,
    )
