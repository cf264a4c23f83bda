"""Converts the JSON output of each command into its result. Unknown keys are ignored."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Dict

from . import _results as results

Json = Dict[str, Any]


def lock(data: Json) -> results.LockResult:
    return results.LockResult(
        written=data["written"],
        changes=_changes(data["changes"]),
        projects=tuple(map(_locked_project, data["projects"])),
    )


def sync(data: Json) -> results.SyncResult:
    return results.SyncResult(**vars(lock(data)), installed=_changes(data["installed"]))


def add(data: Json) -> results.AddResult:
    return results.AddResult(
        **vars(lock(data)),
        installed=_changes(data["installed"] or []),
        dependencies=tuple(
            results.Dependency(usage["iri"], usage["constraint"]) for usage in data["usages"]
        ),
        saved_indexes=tuple(data["saved_indexes"]),
    )


def _changes(items: list[Json]) -> tuple[results.Change, ...]:
    return tuple(results.Change(item["project"], item["from"], item["to"]) for item in items)


def _locked_project(data: Json) -> results.LockedProject:
    return results.LockedProject(
        id=data["id"],
        name=data["name"],
        publisher=data["publisher"],
        version=data["version"],
        identifiers=tuple(data["identifiers"]),
        dependencies=tuple(data["usages"]),
        source=None if data["source"] is None else _source(data["source"]),
        path=None if data["path"] is None else Path(data["path"]),
    )


def _source(data: Json) -> results.Source:
    return results.Source(
        kind=data["kind"],
        location=data["location"],
        kpar_size=data["kpar_size"],
        kpar_digest=data["kpar_digest"],
        project_digest=data["project_digest"],
        git_commit=data["git_commit"],
    )


def sources(data: Json) -> results.SourcesResult:
    return results.SourcesResult(
        files=tuple(map(Path, data["files"])),
        projects=tuple(map(_project_files, data["projects"])),
    )


def _project_files(data: Json) -> results.ProjectFiles:
    return results.ProjectFiles(
        id=data["id"],
        name=data["name"],
        version=data["version"],
        path=Path(data["path"]),
        files=tuple(map(Path, data["files"])),
    )


def info(data: Json) -> results.InfoResult:
    return results.InfoResult(
        iri=data["iri"],
        project=None if data["project"] is None else _manifest(data["project"], data["meta"]),
        versions=tuple(map(_release, data["versions"])),
        locked=data["locked"],
    )


def _manifest(project: Json, meta: Json) -> results.Manifest:
    # These two objects have the format of the files, which leaves out a field that has no value.
    return results.Manifest(
        name=project["name"],
        publisher=project.get("publisher"),
        version=project["version"],
        description=project.get("description"),
        license=project.get("license"),
        website=project.get("website"),
        maintainers=tuple(project.get("maintainer", [])),
        topics=tuple(project.get("topic", [])),
        dependencies=tuple(map(_declared_dependency, project.get("usage", []))),
        exports=tuple(meta.get("index", {})),
    )


def _declared_dependency(usage: Json) -> results.Dependency:
    project = usage.get("resource", usage.get("kparUrl"))
    if project is None:
        project = f"{usage['publisher']}/{usage['name']}"
    return results.Dependency(project, usage.get("versionConstraint"))


def _release(data: Json) -> results.Release:
    return results.Release(
        version=data["version"],
        status=data["status"],
        reason=data["reason"],
        published=data["published"],
        deprecation_date=data["deprecation_date"],
        deprecation_reason=data["deprecation_reason"],
        tags=tuple(data["tags"]),
        signers=tuple(data["signers"]),
    )


def check(data: Json, directory: Path) -> results.CheckResult:
    return results.CheckResult(
        ok=data["ok"],
        projects=data["projects"],
        fixed=tuple(_absolute(directory, file) for file in data["fixed"]),
        listed=tuple(_absolute(directory, file) for file in data["listed"]),
        findings=tuple(_finding(item, directory) for item in data["findings"]),
    )


def _finding(data: Json, directory: Path) -> results.Finding:
    return results.Finding(
        code=data["code"],
        level=data["level"],
        file=_absolute(directory, data["file"]),
        line=data["line"],
        message=data["message"],
        fix=data["fix"],
        command=data["command"],
    )


def diff(data: Json, directory: Path, *, ok: bool) -> results.DiffResult:
    broken = None
    if data["broken"] is not None:
        broken = tuple(_broken_reference(item, directory) for item in data["broken"])
    return results.DiffResult(
        ok=ok,
        old=None if data["old"] is None else _side(data["old"]),
        new=_side(data["new"]),
        bump=data["bump"],
        breaking=data["breaking"],
        minimum_version=data["minimum_version"],
        version_ok=data["version_ok"],
        complete=data["complete"],
        removed=tuple(map(_name_change, data["removed"])),
        added=tuple(map(_name_change, data["added"])),
        changed=tuple(map(_name_change, data["changed"])),
        renamed=tuple(results.Rename(item["from"], item["to"]) for item in data["renamed"]),
        dependencies=_changes(data["dependencies"]),
        broken=broken,
        text=data["text"],
    )


def _side(data: Json) -> results.DiffSide:
    return results.DiffSide(label=data["label"], version=data["version"])


def _name_change(data: Json) -> results.NameChange:
    return results.NameChange(
        name=data["name"],
        kind=data["kind"],
        file=Path(data["file"]),
        line=data["line"],
        details=tuple(data["details"]),
        breaking=data["breaking"],
        uncertain=data["uncertain"],
    )


def _broken_reference(data: Json, directory: Path) -> results.BrokenReference:
    return results.BrokenReference(
        file=_absolute(directory, data["file"]),
        line=data["line"],
        reference=data["reference"],
        name=data["name"],
    )


def build(data: Json, directory: Path) -> results.BuildResult:
    return results.BuildResult(tuple(_archive(item, directory) for item in data["archives"]))


def _archive(data: Json, directory: Path) -> results.Archive:
    return results.Archive(
        path=_absolute(directory, data["path"]),
        name=data["name"],
        version=data["version"],
        kpar_size=data["kpar_size"],
        kpar_digest=data["kpar_digest"],
    )


def _absolute(directory: Path, path: str) -> Path:
    """Resolves a path that is relative to the directory in which Kerpin ran."""
    return Path(os.path.abspath(directory.resolve() / path))
