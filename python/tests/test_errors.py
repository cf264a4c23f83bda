"""Tests which exception each failure raises."""

import builtins
import hashlib
import http.server
import json
import logging
import pickle
import re
import sys
import threading
import traceback

import pytest

import kerpin


def raised(error_class, function, *arguments, **options):
    """Returns the exception of a call, after checking its exact class and that it pickles."""
    with pytest.raises(kerpin.KerpinError) as caught:
        function(*arguments, **options)
    error = caught.value
    assert type(error) is error_class, error
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), vars(copy)) == (error_class, str(error), vars(error))
    return error


@pytest.fixture
def server():
    """Returns the address of a server. A request for `/401/...` gets the status 401, and so on."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(int(self.path.split("/")[1]))

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def replace_program(tmp_path, monkeypatch):
    """Replaces Kerpin with a script, for output that the real program cannot be made to print."""

    def replace(source):
        program = tmp_path / "program"
        program.write_text(f"#!{sys.executable}\n{source}")
        program.chmod(0o755)
        monkeypatch.setattr("kerpin._process.find_program", lambda: program)
        return program

    return replace


def test_each_documented_kind_has_one_public_class(checkout):
    page = (checkout / "docs/reference/json.md").read_text("utf-8")
    table = page.split("| `kind` | Meaning |\n")[1].split("\n\n")[0]
    kinds = re.findall(r"^\| `(.+?)` \|", table, re.MULTILINE)
    classes = kerpin.KerpinError.__subclasses__()
    assert sorted(subclass.kind for subclass in classes) == sorted(kinds)
    for subclass in classes:
        assert subclass.__name__ in kerpin.__all__
        assert not hasattr(builtins, subclass.__name__)


def test_a_changed_archive_raises_digest_mismatch(demo):
    archive = demo / "tree-index/acme/motor/3.1.0/project.kpar"
    original = archive.read_bytes()
    archive.write_bytes(original[::-1])
    error = raised(kerpin.DigestMismatch, kerpin.sync)
    assert (error.kind, error.exit_code) == ("digest-mismatch", 4)
    assert error.location.endswith("motor/3.1.0/project.kpar")
    assert error.expected == "sha256:" + hashlib.sha256(original).hexdigest()
    assert error.actual == "sha256:" + hashlib.sha256(original[::-1]).hexdigest()


def test_an_unsolvable_project_has_a_reason():
    assert raised(kerpin.UnsolvableError, kerpin.add, "acme/wings").reason == "not-found"
    assert raised(kerpin.UnsolvableError, kerpin.add, "acme/units@2").reason == "conflict"


def test_a_missing_lockfile_is_stale():
    raised(kerpin.StaleLockfileError, kerpin.lock, check=True)
    error = raised(kerpin.StaleLockfileError, kerpin.sync, locked=True)
    assert str(error).startswith(error.message)
    assert f"\nhint: {error.hints[0]}" in str(error)


def test_a_deleted_archive_is_gone(demo):
    kerpin.lock()
    (demo / "tree-index/acme/motor/3.1.0/project.kpar").unlink()
    raised(kerpin.GoneError, kerpin.sync)


@pytest.mark.parametrize("name", ["sync", "lock", "sources", "info", "check", "diff", "build"])
def test_a_directory_without_a_project_is_an_input_error(name, demo):
    raised(kerpin.InputError, getattr(kerpin, name), directory=demo)


@pytest.mark.parametrize(
    ("status", "offline", "error_class"),
    [
        (400, False, kerpin.NetworkError),
        (401, False, kerpin.UnauthorizedError),
        (400, True, kerpin.OfflineError),
    ],
)
def test_a_failed_request_hides_the_password(status, offline, error_class, server, caplog):
    caplog.set_level(logging.INFO)
    index = f"http://user:hunter2@{server}/{status}/"
    error = raised(error_class, kerpin.sync, index=index, offline=offline)
    assert offline or server in str(error)
    shown = traceback.format_exception(type(error), error, error.__traceback__)
    assert "hunter2" not in f"{shown} {error!r} {vars(error)} {caplog.text}"


def test_an_invalid_argument_hides_the_password(server):
    url = f"http://user:hunter2@{server}/400/"
    errors = [
        raised(kerpin.InputError, kerpin.lock, index="http://user:hunter2@[/"),
        raised(kerpin.InputError, kerpin.sync, index=url, locked=True, frozen=True),
        raised(kerpin.InputError, kerpin.build, version=url),
        raised(kerpin.FileError, kerpin.sync, directory=url),
    ]
    assert "hunter2" not in str([vars(error) for error in errors])


def test_wrong_arguments_are_an_input_error():
    error = raised(kerpin.InputError, kerpin.sync, locked=True, frozen=True)
    assert error.exit_code == 2
    assert "--frozen" in error.message
    assert "PROJECT" in str(raised(kerpin.InputError, kerpin.add))


@pytest.mark.parametrize("directory", ["missing", "Rover.sysml"])
def test_a_bad_directory_is_a_file_error(directory):
    error = raised(kerpin.FileError, kerpin.check, directory=directory)
    assert directory in error.message
    assert error.details
    assert error.hints


def test_an_unknown_kind_raises_the_base_class(replace_program):
    error = {"kind": "future", "message": "failed", "details": [], "hints": [], "future": 1}
    replace_program(f"print({json.dumps({'error': error})!r}); raise SystemExit(7)")
    error = raised(kerpin.KerpinError, kerpin.sync)
    assert (error.kind, error.exit_code, str(error)) == ("future", 7, "failed")


def test_unknown_keys_are_ignored(run_module, replace_program):
    expected = kerpin.sync(dry_run=True)
    printed = run_module("sync", "--dry-run", "--format=json").stdout
    extended = json.loads(printed, object_hook=lambda keys: {**keys, "future": 1})
    replace_program(f"print({json.dumps(extended)!r})")
    assert kerpin.sync(dry_run=True) == expected


def test_a_killed_process_raises_the_base_class(replace_program):
    replace_program("import os; print('{\"ok\": ', flush=True); os.kill(os.getpid(), 9)")
    error = raised(kerpin.KerpinError, kerpin.check)
    assert (error.kind, error.exit_code) == (None, -9)
    assert "signal 9" in str(error)


def test_a_crash_after_the_report_is_not_a_failed_check(replace_program):
    replace_program("import os; print('{}', flush=True); os.write(2, b'panicked'); os._exit(101)")
    error = raised(kerpin.KerpinError, kerpin.check)
    assert (error.exit_code, error.details) == (101, ("panicked",))


def test_a_program_that_cannot_start_raises_the_base_class(replace_program):
    replace_program("").chmod(0o644)
    assert "could not start" in str(raised(kerpin.KerpinError, kerpin.sync))
