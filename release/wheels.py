"""Builds the Python wheel."""

from __future__ import annotations

import base64
import hashlib
import zipfile
from pathlib import Path

from notices import NOTICES_FILE
from programs import create_venv, run
from targets import Target

MATURIN = "maturin==1.17.3"


def build_wheel(target: Target, notices: bytes, scratch: Path) -> Path:
    """Compiles Kerpin into Cargo's target directory, and returns a wheel with that binary."""
    maturin = create_venv(scratch / "maturin", ["--only-binary", ":all:", MATURIN]) / "maturin"
    flags = ["--release", "--locked", "--target", target.triple, *target.wheel_flags()]
    run([maturin, "build", *flags, "--out", scratch / "wheels"], target.build_variables())
    [plain] = (scratch / "wheels").glob("*.whl")
    wheel = scratch / plain.name
    copy_with_notices(plain, wheel, notices)
    return wheel


def copy_with_notices(source: Path, destination: Path, notices: bytes) -> None:
    """Adds the notices to a wheel. Maturin would only add a file that is in the checkout."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(destination, "w") as new:
        for entry in old.infolist():
            contents = old.read(entry)
            if entry.filename.endswith(".dist-info/RECORD"):
                name = entry.filename.removesuffix("RECORD") + "licenses/" + NOTICES_FILE
                added = zipfile.ZipInfo(name, entry.date_time)
                added.external_attr = entry.external_attr
                new.writestr(added, notices, zipfile.ZIP_DEFLATED)
                # RECORD must list every file of the wheel, with its digest and size.
                digest = base64.urlsafe_b64encode(hashlib.sha256(notices).digest()).rstrip(b"=")
                contents = f"{name},sha256={digest.decode()},{len(notices)}\n".encode() + contents
            new.writestr(entry, contents)
