"""Finds the `kerpin` program that was installed together with this package."""

import csv
import sys
from pathlib import Path

from ._errors import KerpinError

_NAME = "kerpin.exe" if sys.platform == "win32" else "kerpin"
_INSTALLED_IN = Path(__file__).absolute().parent.parent


def find_program() -> Path:
    """Returns the path that the installer recorded for the program.

    `PATH` is never searched, because it may lead to another version of Kerpin.
    """
    for record in _INSTALLED_IN.glob("kerpin-*.dist-info/RECORD"):
        for row in csv.reader(record.read_text(encoding="utf-8").splitlines()):
            if not row or Path(row[0]).name != _NAME:
                continue
            recorded = Path(row[0])
            # `pip install --target` records this path, and then moves `bin` into the target.
            if recorded.parent == Path("../../bin"):
                recorded = Path("bin", _NAME)
            if (_INSTALLED_IN / recorded).is_file():
                return _INSTALLED_IN / recorded
    raise KerpinError(
        f"could not find the `{_NAME}` program of the package in `{_INSTALLED_IN}`",
        hints=["install Kerpin's wheel again, with `pip install --upgrade --force-reinstall`"],
    )
