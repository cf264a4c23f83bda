"""Collects the licence of each crate that is linked into Kerpin."""

from __future__ import annotations

import json
import re
from pathlib import Path

from programs import run

NOTICES_FILE = "THIRD-PARTY-LICENSES.txt"
HEADING = b"Kerpin contains these crates, unmodified. The source of each crate is on crates.io.\n"
LICENCE_NAME = re.compile(r"licen[cs]e|copying|notice", re.IGNORECASE)
# A crate can bundle a C library, whose licence is in a subdirectory.
MAX_DEPTH = 4


def third_party_notices(triple: str) -> bytes:
    """Returns the contents of the notices file for a target."""
    tree = "cargo tree --locked -p kerpin --edges normal,no-proc-macro --prefix none --target"
    linked = {tuple(line.split()[:2]) for line in run([*tree.split(), triple]).splitlines()}
    metadata = "cargo metadata --locked --format-version 1 --filter-platform"
    packages = json.loads(run([*metadata.split(), triple]))["packages"]

    parts = [HEADING]
    for package in sorted(packages, key=lambda package: (package["name"], package["version"])):
        name, version = package["name"], "v" + package["version"]
        # Kerpin's own crates have no source.
        if package["source"] and (name, version) in linked:
            parts.append(f"\n======== {name} {version}: {package['license']}\n".encode())
            for path in licence_files(Path(package["manifest_path"]).parent):
                parts.append(path.read_bytes())
    return b"".join(parts)


def licence_files(crate: Path) -> list[Path]:
    files = []
    for path in sorted(crate.rglob("*")):
        is_licence = LICENCE_NAME.match(path.name) and path.suffix != ".rs" and path.is_file()
        if is_licence and len(path.relative_to(crate).parts) <= MAX_DEPTH:
            files.append(path)
    return files
