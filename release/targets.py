"""Describes what a build needs on each platform."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from pathlib import Path

from programs import CHECKOUT, Command, ReleaseError, require, run

# Debian can cross-compile for this target, and run the result under Wine.
WINE_TRIPLE = "x86_64-pc-windows-gnu"


@dataclass(frozen=True)
class Target:
    """A platform to build for. `triple` is Rust's name for the platform."""

    triple: str

    @staticmethod
    def choose(requested: str | None) -> Target:
        """Returns the requested target, or the best target for this machine."""
        require(dict.fromkeys(["cargo", "rustc"], "install Rust from https://rustup.rs"))
        host = run(["rustc", "--print", "host-tuple"]).strip()
        musl = host.replace("-linux-gnu", "-linux-musl")
        if requested is None:
            # Prefer musl, because it is designed for static linking and a release uses it.
            return Target(musl if Target(musl).is_installed() else host)
        target = Target(requested)
        if requested not in (host, musl) and not target.needs_wine:
            raise ReleaseError(
                f"this machine is {host}, so it cannot test the files for {requested}; "
                "build them on a machine of that kind"
            )
        return target

    @property
    def is_linux(self) -> bool:
        return "-linux-" in self.triple

    @property
    def is_musl(self) -> bool:
        return self.triple.endswith("-musl")

    @property
    def is_windows(self) -> bool:
        return "-windows-" in self.triple

    @property
    def needs_wine(self) -> bool:
        return self.triple == WINE_TRIPLE and sys.platform == "linux"

    @property
    def program_name(self) -> str:
        return "kerpin.exe" if self.is_windows else "kerpin"

    def command(self, program: Path) -> Command:
        """Returns the command that starts a program that was built for this target."""
        return [CHECKOUT / ".ci/windows", "exec", program] if self.needs_wine else [program]

    def is_installed(self) -> bool:
        """Returns whether Rust's standard library is installed for this target."""
        directory = run(["rustc", "--print", "target-libdir", "--target", self.triple])
        return Path(directory.strip()).is_dir()

    def require_tools(self) -> None:
        """Fails before the long build if a tool for that build is missing."""
        if not self.is_installed():
            raise ReleaseError(
                f"Rust cannot build for {self.triple}; run `rustup target add {self.triple}`"
            )
        # Visual Studio's tools are not on PATH. Cargo finds them, or says that they are missing.
        hints = {}
        if self.is_linux:
            hints["cc"] = "install a C compiler, such as Debian's package gcc"
            for name in ["ar", "readelf"]:
                hints[name] = "install the package binutils"
        elif not self.is_windows:
            hints["cc"] = "run `xcode-select --install`"
        if self.is_musl:
            hints["musl-gcc"] = "install musl's C compiler, such as Debian's package musl-tools"
        require(hints)

    def build_variables(self) -> dict[str, str]:
        """Returns the environment variables for Cargo."""
        variables = {}
        if self.is_linux or self.is_windows:
            # The binary then works on any Linux distribution, and without the Visual C++ runtime.
            variables["RUSTFLAGS"] = "-C target-feature=+crt-static"
        if self.is_musl:
            variables["CC_" + self.triple.replace("-", "_")] = "musl-gcc"
        if self.is_windows:
            # Without this setting, the TLS library needs the assembler NASM on x86-64.
            variables["AWS_LC_SYS_PREBUILT_NASM"] = "1"
        return variables

    def wheel_flags(self) -> list[str]:
        """Returns the flags that give a Linux wheel its platform tags."""
        if not self.is_linux:
            return []
        # A static binary works with both C libraries, but maturin allows both tags only for musl.
        tags = ["manylinux2014", "musllinux_1_1"] if self.is_musl else ["manylinux2014"]
        return ["--compatibility", *tags, "--auditwheel", "skip"]
