"""Writes a man page that contains the help of every command."""

from __future__ import annotations

import re

from programs import Command, run


def man_page(kerpin: Command) -> str:
    """Returns the man page. `kerpin` is the command that starts Kerpin."""
    version = run([*kerpin, "--version"]).strip()
    lines = [
        f'.TH KERPIN 1 "" "{version}"',
        ".SH NAME",
        r"kerpin \- resolve, lock and install SysML v2 and KerML model packages",
        *sections(kerpin, []),
    ]
    return "\n".join(lines) + "\n"


def sections(kerpin: Command, words: list[str]) -> list[str]:
    """Returns the lines for the command `words`, and for each of its subcommands."""
    help_text = run([*kerpin, *words, "--help"])
    title = " ".join(["kerpin", *words])
    lines = [f'.SH "{title}"', ".nf"]
    for line in help_text.splitlines():
        # Backslashes, hyphens and a dot at the start of a line are special in roff.
        lines.append(r"\&" + line.replace("\\", r"\e").replace("-", r"\-"))
    lines.append(".fi")

    commands = re.split(r"(?m)^(?:Arguments|Options|Global options):", help_text)[0]
    for name in re.findall(r"(?m)^  ([a-z][a-z-]*)  ", commands):
        if name != "help":
            lines += sections(kerpin, [*words, name])
    return lines
