"""Defines one function for each command."""

from __future__ import annotations

from pathlib import Path
from typing import Iterable

from . import _parse
from ._process import StrPath, run
from ._results import (
    AddResult,
    BuildResult,
    CheckResult,
    DiffResult,
    InfoResult,
    LockResult,
    SourcesResult,
    SyncResult,
)


def sync(
    *,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
    locked: bool = False,
    frozen: bool = False,
    dry_run: bool = False,
) -> SyncResult:
    """Installs the locked dependencies, and locks them first if needed.

    With `locked`, a missing or outdated lockfile raises `StaleLockfileError`. With `frozen`, the
    lockfile is installed as it is.
    """
    output = run(
        "sync",
        directory=directory,
        index=index,
        offline=offline,
        locked=locked,
        frozen=frozen,
        dry_run=dry_run,
    )
    return _parse.sync(output.data)


def lock(
    *,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
    check: bool = False,
    dry_run: bool = False,
) -> LockResult:
    """Creates or repairs the lockfile, without upgrading locked versions.

    With `check`, a missing or outdated lockfile raises `StaleLockfileError`.
    """
    output = run(
        "lock", directory=directory, index=index, offline=offline, check=check, dry_run=dry_run
    )
    return _parse.lock(output.data)


def add(
    *projects: str,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
    no_sync: bool = False,
    dry_run: bool = False,
) -> AddResult:
    """Adds dependencies such as `"acme/units@1.2"`, and then locks and installs them."""
    output = run(
        "add",
        *projects,
        directory=directory,
        index=index,
        offline=offline,
        no_sync=no_sync,
        dry_run=dry_run,
    )
    return _parse.add(output.data)


def sources(
    project: str | None = None,
    *,
    directory: StrPath | None = None,
    dependencies: bool | None = None,
    include_std: bool = False,
) -> SourcesResult:
    """Lists the model files of your project, or of the installed dependency `project`.

    `dependencies` says whether to list the files of that project's dependencies too. By default,
    those files are listed only if you name no `project`.
    """
    if dependencies is None:
        dependencies = project is None
    if dependencies:
        deps = "deps-std" if include_std else "deps"
    else:
        deps = "std" if include_std else "none"
    return _parse.sources(run("sources", project, directory=directory, deps=deps).data)


def info(
    project: StrPath | None = None,
    *,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
) -> InfoResult:
    """Describes your project, a project in an index, or the project at a path."""
    return _parse.info(run("info", project, directory=directory, index=index, offline=offline).data)


def check(
    *,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
    strict: bool = False,
    fix: bool = False,
) -> CheckResult:
    """Finds problems in your project. A failed check returns a result whose `ok` is false."""
    output = run(
        "check",
        directory=directory,
        may_fail=True,
        index=index,
        offline=offline,
        strict=strict,
        fix=fix,
    )
    return _parse.check(output.data, Path(directory or ""))


def diff(
    old: StrPath | None = None,
    new: StrPath | None = None,
    *,
    directory: StrPath | None = None,
    index: StrPath | Iterable[StrPath] | None = None,
    offline: bool = False,
    text: bool = False,
) -> DiffResult:
    """Compares two versions of a model. Each side is a release or a path.

    By default, your project is compared with its latest release. With `text`, the result also
    contains a unified diff of the files.
    """
    if old is None and new is not None:
        raise TypeError("diff() needs `old` if `new` is given")
    output = run(
        "diff",
        old,
        new,
        directory=directory,
        may_fail=True,
        index=index,
        offline=offline,
        text=text,
        check=True,
    )
    return _parse.diff(output.data, Path(directory or ""), ok=output.ok)


def build(
    path: StrPath | None = None,
    *,
    directory: StrPath | None = None,
    version: str | None = None,
) -> BuildResult:
    """Packs your project, or each member of your workspace, into an archive.

    `path` is the archive to write, or the directory for a workspace's archives. `version` replaces
    the project's version in the archive only.
    """
    output = run("build", path, directory=directory, version=version)
    return _parse.build(output.data, Path(directory or ""))
