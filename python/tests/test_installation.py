"""Tests the installed wheel: where it finds the program, `python -m kerpin`, and the types."""

import os
import signal
import socket
import subprocess
import sys
import venv

import pytest


def test_the_module_passes_on_the_output_and_the_exit_code(run_module):
    process = run_module("info", "name")
    assert (process.returncode, process.stdout) == (0, "rover\n")
    assert run_module("--no-such-flag").returncode == 2
    assert run_module("sync", "--locked").returncode == 6


def test_ctrl_c_stops_the_module_without_a_traceback():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        index = f"--index=http://127.0.0.1:{server.getsockname()[1]}/"
        process = subprocess.Popen(
            [sys.executable, "-m", "kerpin", "lock", index],
            stderr=subprocess.PIPE,
            # A shell starts a background job with this signal ignored, and children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        with server.accept()[0]:
            process.send_signal(signal.SIGINT)
            _, stderr = process.communicate(timeout=30)
    assert (process.returncode, stderr) == (-signal.SIGINT, b"")


@pytest.mark.parametrize("layout", ["user", "prefix", "target"])
def test_the_package_runs_only_the_program_from_its_wheel(layout, tmp_path, run_python):
    # pip allows `--user` only in an environment that can see the system's packages.
    venv.create(tmp_path / "venv", system_site_packages=True, symlinks=True)
    python = tmp_path / "venv/bin/python"
    root = tmp_path / "unrelated/nested/root"
    env = {**os.environ, "PYTHONUSERBASE": str(root)}
    install = ["install", "--no-index", "--no-compile", "--ignore-installed"]
    install += ["--user" if layout == "user" else f"--{layout}={root}", os.environ["KERPIN_WHEEL"]]
    installed = run_python("-m", "pip", "--python", python, *install, env=env)
    assert installed.returncode == 0, installed.stderr

    # The second directory is where the record of a `--target` installation wrongly points.
    for directory in [python.parent, tmp_path / "unrelated/bin"]:
        directory.mkdir(exist_ok=True)
        (directory / "kerpin").write_text("#!/bin/sh\necho unrelated\n")
        (directory / "kerpin").chmod(0o755)
    env["PATH"] = str(python.parent)
    (record,) = root.rglob("kerpin-*.dist-info")
    env["PYTHONPATH"] = str(record.parent)
    assert run_python("-m", "kerpin", "info", "name", python=python, env=env).stdout == "rover\n"

    (root / "bin/kerpin").unlink()
    process = run_python("-m", "kerpin", "info", "name", python=python, env=env)
    assert (process.returncode, process.stdout) == (1, "")
    assert process.stderr.startswith("error: could not find the `kerpin` program")


def test_a_type_checker_sees_the_annotations(run_python):
    script = "import kerpin\nfile: int = kerpin.sources().files[0]"
    process = run_python("-m", "mypy", "--strict", "--cache-dir", os.devnull, "-c", script)
    assert 'expression has type "Path", variable has type "int"' in process.stdout
    assert "Found 1 error" in process.stdout
