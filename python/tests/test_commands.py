"""Tests the result and the options of each function."""

import dataclasses
import hashlib
import json
import logging
import os
import pickle
import shutil
from pathlib import Path

import pytest

import kerpin


def named(name, projects):
    (project,) = [project for project in projects if project.name == name]
    return project


def digest(file):
    return "sha256:" + hashlib.sha256(file.read_bytes()).hexdigest()


def edit_manifest(project, **fields):
    file = project / ".project.json"
    file.write_text(json.dumps({**json.loads(file.read_bytes()), **fields}))


def test_sync_returns_the_locked_and_installed_projects(demo, rover):
    result = kerpin.sync()
    assert result.written
    assert kerpin.Change("acme/motor", None, "3.1.0") in result.changes
    assert kerpin.Change("acme/motor", None, "3.1.0") in result.installed

    motor = named("motor", result.projects)
    assert (motor.id, motor.publisher, motor.version) == ("pkg:sysand/acme/motor", "Acme", "3.1.0")
    assert motor.dependencies == ("pkg:sysand/acme/units",)
    assert motor.path == rover / ".sysand/lib/acme-motor_3.1.0"
    assert motor.source.kpar_digest == digest(demo / "tree-index/acme/motor/3.1.0/project.kpar")
    library = named("Kernel Semantic Library", result.projects)
    assert (library.source, library.path) == (None, None)

    again = kerpin.sync(locked=True)
    assert (again.written, again.changes, again.installed) == (False, (), ())


def test_a_result_is_frozen_and_can_be_pickled():
    result = kerpin.sync()
    assert {pickle.loads(pickle.dumps(result))} == {result}
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.written = False


def test_frozen_installs_an_outdated_lockfile(rover):
    kerpin.lock()
    edit_manifest(rover, usage=[])
    assert len(kerpin.sync(frozen=True).installed) == 4


def test_lock_installs_nothing(rover):
    result = kerpin.lock()
    assert result.written
    assert named("motor", result.projects).path is None
    assert not (rover / ".sysand").exists()
    assert not kerpin.lock(check=True).written


def test_a_dry_run_writes_nothing(rover):
    before = {file: file.read_bytes() for file in rover.iterdir()}
    assert kerpin.lock(dry_run=True).changes
    assert kerpin.sync(dry_run=True).installed
    assert kerpin.add("acme/units@1.2", dry_run=True).dependencies
    assert {file: file.read_bytes() for file in rover.iterdir()} == before


def test_add_takes_several_projects_and_saves_the_index(rover):
    edit_manifest(rover, usage=[])
    (rover / "sysand.toml").unlink()
    indexes = [Path("../legacy-index"), "../tree-index"]
    result = kerpin.add("acme/units@1.4", "urn:acme:battery", index=indexes, no_sync=True)
    assert result.dependencies[0] == kerpin.Dependency("pkg:sysand/acme/units", "1.4")
    assert result.dependencies[1].project == "urn:acme:battery"
    assert result.saved_indexes == ("../legacy-index", "../tree-index")
    assert result.installed == ()
    assert kerpin.Change("acme/motor", None, "3.1.0") in kerpin.add("acme/motor@3").installed


def test_sources_lists_your_project_and_its_dependencies(rover):
    kerpin.sync()
    result = kerpin.sources()
    stems = [file.stem for file in result.files]
    assert stems == ["Rover", "Brakes", "Motors", "Batteries", "Units"]
    assert all(file.is_absolute() and file.is_file() for file in result.files)
    own = named("rover", result.projects)
    assert (own.version, own.path, own.files) == ("0.1.0", rover, (rover / "Rover.sysml",))
    assert kerpin.sources(dependencies=False).projects == (own,)


def test_sources_lists_one_dependency():
    kerpin.sync()
    assert [file.stem for file in kerpin.sources("motor").files] == ["Motors"]
    files = kerpin.sources("motor", dependencies=True).files
    assert [file.stem for file in files] == ["Motors", "Units"]


def test_sources_lists_installed_standard_libraries_only_on_request(rover, tmp_path, run_module):
    # A local project takes the place of the library, so that nothing is downloaded.
    iri = "https://www.omg.org/spec/KerML/20250201/Semantic-Library.kpar"
    library = tmp_path / "library"
    library.mkdir()
    (library / "Base.kerml").write_text("package Base;")
    (library / ".project.json").write_text('{"name": "Base", "version": "1.0.0"}')
    meta = {"index": {"Base": "Base.kerml"}, "created": "2026-01-15T09:00:00Z"}
    (library / ".meta.json").write_text(json.dumps(meta))
    edit_manifest(rover, usage=[{"resource": iri}])
    flags = ["--offline", "--no-index", "--include-std", "--path", library]
    installed = run_module("env", "install", iri, *flags)
    assert installed.returncode == 0, installed.stderr

    assert [file.stem for file in kerpin.sources().files] == ["Rover"]
    for dependencies in [True, False]:
        files = kerpin.sources(dependencies=dependencies, include_std=True).files
        assert [file.stem for file in files] == ["Rover", "Base"]


def test_info_describes_a_project_in_an_index():
    assert kerpin.info("acme/motor").locked is None
    kerpin.lock()
    result = kerpin.info("acme/motor")
    assert (result.iri, result.locked) == ("pkg:sysand/acme/motor", "3.1.0")
    assert [release.version for release in result.versions] == ["3.2.0", "3.1.0", "3.0.0"]
    assert result.versions[0].status == "available"
    assert result.project.exports == ("Motors",)


def test_info_describes_every_form_of_dependency(rover):
    usage = [
        {"resource": "urn:acme:battery", "versionConstraint": "^0.9"},
        {"publisher": "Acme", "name": "motor", "versionConstraint": "^3"},
        {"publisher": "Acme", "name": "arm", "dir": "../arm"},
        {"name": "mast", "kparUrl": "http://127.0.0.1/mast.kpar"},
    ]
    edit_manifest(rover, usage=usage, maintainer=["Zoë"], topic=["mars"])
    project = kerpin.info(offline=True).project
    assert (project.name, project.maintainers, project.topics) == ("rover", ("Zoë",), ("mars",))
    assert project.dependencies == (
        kerpin.Dependency("urn:acme:battery", "^0.9"),
        kerpin.Dependency("Acme/motor", "^3"),
        kerpin.Dependency("Acme/arm", None),
        kerpin.Dependency("http://127.0.0.1/mast.kpar", None),
    )


def test_a_path_is_never_the_name_of_a_project():
    assert kerpin.info(Path("../tree-index/acme/units/1.2.0/project.kpar")).project.name == "units"
    with pytest.raises(kerpin.KerpinError, match="acme/motor"):
        kerpin.info(Path("acme/motor"))


def test_check_returns_its_report_when_it_fails(demo, rover, monkeypatch):
    monkeypatch.chdir(demo)
    assert kerpin.check(directory="rover").ok
    result = kerpin.check(directory="rover", strict=True)
    assert (result.ok, result.projects) == (False, 1)
    finding = result.findings[-1]
    assert (finding.code, finding.level) == ("no-constraint", "warning")
    assert (finding.file, finding.line) == (rover / ".project.json", 17)


def test_check_returns_absolute_paths_from_a_subdirectory(rover):
    (rover / "parts").mkdir()
    (rover / "parts/Mast.sysml").write_text("package Mast;")
    result = kerpin.check(directory=rover / "parts", fix=True)
    assert result.fixed == (rover / ".meta.json",)
    assert result.listed == (rover / "parts/Mast.sysml",)


def test_diff_compares_two_releases():
    result = kerpin.diff("acme/units@1.2.0", "acme/units@2.0.0", text=True)
    assert (result.ok, result.breaking, result.bump) == (True, True, "major")
    assert (result.old.version, result.new.version, result.broken) == ("1.2.0", "2.0.0", None)
    torque = named("Units::Torque", result.removed)
    assert (torque.kind, torque.file, torque.line) == ("attribute def", Path("Units.sysml"), 4)
    assert "-    attribute def Torque" in result.text


def test_diff_returns_its_report_when_the_version_is_too_small(demo, rover):
    shutil.copytree(rover, demo / "before")
    model = rover / "Rover.sysml"
    model.write_text(model.read_text().replace("SurveyRover", "SurveyRovers"))
    result = kerpin.diff(demo / "before")
    assert (result.ok, result.version_ok, result.minimum_version) == (False, False, "0.2.0")
    assert result.renamed == (kerpin.Rename("Rover::SurveyRover", "Rover::SurveyRovers"),)


def test_diff_lists_the_references_that_an_update_would_break(rover):
    edit_manifest(rover, usage=[{"resource": "pkg:sysand/acme/units", "versionConstraint": "^1"}])
    (rover / "Rover.sysml").write_text("package Rover { attribute mass : Units::Mass; }")
    kerpin.sync()
    result = kerpin.diff("acme/units@2.0.0")
    assert not result.ok
    assert result.broken == (
        kerpin.BrokenReference(rover / "Rover.sysml", 1, "Units::Mass", "Units::Mass"),
    )


def test_diff_does_not_take_the_new_side_as_the_old_side():
    with pytest.raises(TypeError, match="needs `old`"):
        kerpin.diff(new="acme/units@2.0.0")


def test_build_returns_the_archive(demo, rover, monkeypatch):
    monkeypatch.chdir(demo)
    (archive,) = kerpin.build(directory="rover", version="1.0.0-dev.1").archives
    assert (archive.name, archive.version) == ("rover", "1.0.0-dev.1")
    assert archive.path.parent == rover / "output"
    assert archive.kpar_size == archive.path.stat().st_size
    assert archive.kpar_digest == digest(archive.path)


def test_an_argument_never_becomes_a_flag_or_a_shell_command(demo, rover, monkeypatch):
    for function in [kerpin.add, kerpin.info, kerpin.diff, kerpin.sources]:
        with pytest.raises(kerpin.KerpinError, match="--help"):
            function("--help")

    rover.rename(demo / "--help")
    monkeypatch.chdir(demo)
    name = "--list; $HOME.kpar"
    assert kerpin.build(name, directory="--help").archives[0].path == demo / "--help" / name


def test_info_does_not_take_a_project_name_as_a_field():
    with pytest.raises(kerpin.InputError, match="no project is named `version`"):
        kerpin.info("version")


def test_warnings_are_logged_even_if_colour_is_forced(caplog, monkeypatch):
    monkeypatch.setenv("CLICOLOR_FORCE", "1")
    caplog.set_level(logging.INFO)
    kerpin.diff()
    kerpin.lock()
    warning, status = caplog.records[:2]
    assert (warning.name, warning.levelname) == ("kerpin", "WARNING")
    assert warning.message.startswith("no index has a release of acme/rover")
    assert (status.levelname, status.message) == ("INFO", "Locked 7 projects")


def test_a_script_in_an_ascii_locale_reads_utf8_and_shows_warnings(rover, run_python):
    edit_manifest(rover, description="探査車")
    script = "import kerpin; kerpin.diff(); print(ascii(kerpin.info().project.description))"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    process = run_python("-c", script, env={**os.environ, **locale})
    assert process.stdout.strip() == ascii("探査車")
    assert process.stderr.startswith("no index has a release of acme/rover")
