"""Finds and runs the programs that a release needs."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
Command = Sequence["str | Path"]


class ReleaseError(Exception):
    """A failure that is reported as one message, without a traceback."""


def require(hints: dict[str, str]) -> None:
    """Fails if a program is not on PATH. `hints` says how to get each program."""
    missing = [f"\n  {name}: {hint}" for name, hint in hints.items() if not shutil.which(name)]
    if missing:
        raise ReleaseError("these programs are not on PATH:" + "".join(missing))


def run(command: Command, variables: dict[str, str] | None = None) -> str:
    """Runs a command with extra environment variables, and returns its standard output."""
    words = [str(word) for word in command]
    result = subprocess.run(
        words,
        cwd=CHECKOUT,
        env={**os.environ, **(variables or {})},
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        check=False,
    )
    if result.returncode != 0:
        message = f"`{' '.join(words)}` failed with exit code {result.returncode}\n{result.stdout}"
        raise ReleaseError(message.strip())
    return result.stdout


def create_venv(directory: Path, pip_arguments: Command) -> Path:
    """Installs packages in a new virtual environment, and returns its directory of programs."""
    run([sys.executable, "-m", "venv", directory])
    programs = directory / ("Scripts" if os.name == "nt" else "bin")
    pip: Command = [programs / "python", "-m", "pip", "--disable-pip-version-check"]
    run([*pip, "install", "--quiet", *pip_arguments])
    return programs
