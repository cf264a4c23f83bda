"""Tests an archive or a wheel in the way that a user would use it."""

from __future__ import annotations

import shutil
import tarfile
import zipfile
from pathlib import Path, PurePosixPath

from programs import CHECKOUT, Command, ReleaseError, create_venv, run
from targets import Target


def check_archive(target: Target, archive: Path, scratch: Path) -> None:
    if target.is_windows:
        with zipfile.ZipFile(archive) as zipped:
            reject_sysand(archive, zipped.namelist())
    else:
        with tarfile.open(archive) as tar:
            reject_sysand(archive, tar.getnames())
    shutil.unpack_archive(archive, scratch / "unpacked")
    [binary] = (scratch / "unpacked").glob("*/" + target.program_name)
    if target.is_linux and "NEEDED" in run(["readelf", "--dynamic", binary]):
        raise ReleaseError(f"the binary in {archive.name} is not statically linked")
    run_demo(target.command(binary), scratch / "archive-demo")


def check_wheel(target: Target, wheel: Path, scratch: Path) -> None:
    with zipfile.ZipFile(wheel) as zipped:
        reject_sysand(wheel, zipped.namelist())
    programs = create_venv(scratch / "installed", ["--no-index", wheel])
    # A wheel can also make pip create a program, which is then not a file of the wheel.
    reject_sysand(wheel, [program.name for program in programs.iterdir()])
    run_demo([programs / target.program_name], scratch / "wheel-demo")
    run([programs / "python", "-I", "-m", "kerpin", "--version"])


def reject_sysand(file: Path, names: list[str]) -> None:
    """Fails if installing `file` could replace or hide the user's own `sysand`."""
    for name in names:
        if PurePosixPath(name).stem.lower() == "sysand":
            raise ReleaseError(f"{file.name} must not install `{name}`, which would hide sysand")


def run_demo(kerpin: Command, directory: Path) -> None:
    """Locks, installs and verifies a new copy of the demo."""
    # Someone may have run the demo in the checkout.
    results = shutil.ignore_patterns(".sysand", "sysand-lock.toml")
    shutil.copytree(CHECKOUT / "testdata/demo", directory, ignore=results)
    # The builder's own settings and logins must not change the result.
    variables = dict.fromkeys(["HOME", "APPDATA", "XDG_CONFIG_HOME"], str(directory))
    variables["KERPIN_NO_KEYRING"] = "1"
    for command in ["sync", "verify"]:
        run([*kerpin, "--offline", "--no-cache", "-C", directory / "rover", command], variables)
