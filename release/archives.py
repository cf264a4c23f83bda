"""Builds the archive that contains the binary, the licences and the shell completions."""

from __future__ import annotations

import shutil
import tarfile
from pathlib import Path

from manual import man_page
from notices import NOTICES_FILE
from programs import CHECKOUT, run
from targets import Target

COMPLETIONS = {
    "bash": "kerpin.bash",
    "zsh": "_kerpin",
    "fish": "kerpin.fish",
    "powershell": "kerpin.ps1",
}


def build_archive(target: Target, binary: Path, notices: bytes, directory: Path) -> Path:
    """Fills the new directory `directory`, and returns an archive of the same name."""
    (directory / "completions").mkdir(parents=True)
    for file in [binary, CHECKOUT / "README.md", *CHECKOUT.glob("LICENSE-*")]:
        shutil.copy(file, directory)
    (directory / NOTICES_FILE).write_bytes(notices)
    kerpin = target.command(binary)
    for shell, name in COMPLETIONS.items():
        script = run([*kerpin, "completions", shell])
        (directory / "completions" / name).write_bytes(script.encode())
    if target.is_windows:
        return Path(shutil.make_archive(str(directory), "zip", directory.parent, directory.name))

    (directory / "kerpin.1").write_bytes(man_page(kerpin).encode())
    archive = directory.with_name(directory.name + ".tar.gz")
    with tarfile.open(archive, "w:gz") as tar:
        tar.add(directory, directory.name, filter=owned_by_root)
    return archive


def owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    """Replaces the builder's account, which does not exist on the user's machine."""
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = "root"
    return entry
