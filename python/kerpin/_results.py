"""Defines the results of the commands. Later versions may add fields to each class."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Change:
    """A change to a version or a constraint. `old` is `None` if added, and `new` if removed."""

    project: str
    old: str | None
    new: str | None


@dataclass(frozen=True)
class Dependency:
    """A declared dependency. `project` is an IRI, or `publisher/name` if no IRI is declared."""

    project: str
    constraint: str | None


@dataclass(frozen=True)
class Source:
    """The place that a locked project is installed from."""

    kind: str
    location: str
    kpar_size: int | None
    kpar_digest: str | None
    project_digest: str | None
    git_commit: str | None


@dataclass(frozen=True)
class LockedProject:
    """A project in the lockfile. `path` is `None` if the locked version is not installed."""

    id: str
    name: str
    publisher: str | None
    version: str
    identifiers: tuple[str, ...]
    dependencies: tuple[str, ...]
    source: Source | None
    path: Path | None


@dataclass(frozen=True)
class LockResult:
    """The result of `lock`. `written` says whether the command wrote the lockfile."""

    written: bool
    changes: tuple[Change, ...]
    projects: tuple[LockedProject, ...]


@dataclass(frozen=True)
class SyncResult:
    """The result of `sync`. `changes` is about the lockfile, and `installed` about `.sysand/`."""

    written: bool
    changes: tuple[Change, ...]
    projects: tuple[LockedProject, ...]
    installed: tuple[Change, ...]


@dataclass(frozen=True)
class AddResult:
    """The result of `add`. `dependencies` lists only the dependencies that the call named."""

    written: bool
    changes: tuple[Change, ...]
    projects: tuple[LockedProject, ...]
    installed: tuple[Change, ...]
    dependencies: tuple[Dependency, ...]
    saved_indexes: tuple[str, ...]


@dataclass(frozen=True)
class ProjectFiles:
    """The directory and the model files of one project."""

    id: str
    name: str
    version: str
    path: Path
    files: tuple[Path, ...]


@dataclass(frozen=True)
class SourcesResult:
    """The result of `sources`. `files` contains the files of all the `projects`."""

    files: tuple[Path, ...]
    projects: tuple[ProjectFiles, ...]


@dataclass(frozen=True)
class Manifest:
    """The fields of `.project.json`, and the top-level names that `.meta.json` lists."""

    name: str
    publisher: str | None
    version: str
    description: str | None
    license: str | None
    website: str | None
    maintainers: tuple[str, ...]
    topics: tuple[str, ...]
    dependencies: tuple[Dependency, ...]
    exports: tuple[str, ...]


@dataclass(frozen=True)
class Release:
    """A version in an index. `reason` says why the release was yanked or removed."""

    version: str
    status: str
    reason: str | None
    published: str | None
    deprecation_date: str | None
    deprecation_reason: str | None
    tags: tuple[str, ...]
    signers: tuple[str, ...]


@dataclass(frozen=True)
class InfoResult:
    """The result of `info`. `locked` is the version in the current project's lockfile."""

    iri: str | None
    project: Manifest | None
    versions: tuple[Release, ...]
    locked: str | None


@dataclass(frozen=True)
class Finding:
    """A problem that `check` found. `level` is `error` or `warning`."""

    code: str
    level: str
    file: Path
    line: int
    message: str
    fix: str
    command: str | None


@dataclass(frozen=True)
class CheckResult:
    """The result of `check`. `projects` is the number of projects that were checked."""

    ok: bool
    projects: int
    fixed: tuple[Path, ...]
    listed: tuple[Path, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class DiffSide:
    """One of the two models that `diff` compared."""

    label: str
    version: str | None


@dataclass(frozen=True)
class NameChange:
    """A public name that differs. `file` is relative to its project, which may be an archive."""

    name: str
    kind: str
    file: Path
    line: int
    details: tuple[str, ...]
    breaking: bool
    uncertain: bool


@dataclass(frozen=True)
class Rename:
    """A removed name, and the added name that probably replaces it."""

    old: str
    new: str


@dataclass(frozen=True)
class BrokenReference:
    """A reference in your own model that an update would break."""

    file: Path
    line: int
    reference: str
    name: str


@dataclass(frozen=True)
class DiffResult:
    """The result of `diff`. `ok` says whether `kerpin diff --check` passes."""

    ok: bool
    old: DiffSide | None
    new: DiffSide
    bump: str
    breaking: bool
    minimum_version: str | None
    version_ok: bool | None
    complete: bool
    removed: tuple[NameChange, ...]
    added: tuple[NameChange, ...]
    changed: tuple[NameChange, ...]
    renamed: tuple[Rename, ...]
    dependencies: tuple[Change, ...]
    broken: tuple[BrokenReference, ...] | None
    text: str | None


@dataclass(frozen=True)
class Archive:
    """A `.kpar` file that `build` wrote."""

    path: Path
    name: str
    version: str
    kpar_size: int
    kpar_digest: str


@dataclass(frozen=True)
class BuildResult:
    """The result of `build`. A workspace has one archive for each member."""

    archives: tuple[Archive, ...]
