"""Gives each test its own home directory, cache and copy of the demo."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kerpin


@pytest.fixture
def checkout():
    return Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def demo(checkout, tmp_path, monkeypatch):
    assert Path(sys.prefix) in Path(kerpin.__file__).parents, "install the wheel first"
    for name in list(os.environ):
        if name.startswith(("KERPIN_", "SYSAND_", "XDG_")) and name != "KERPIN_WHEEL":
            monkeypatch.delenv(name)

    # The space and the accent check that every path arrives unchanged.
    demo = tmp_path.resolve() / "the démo"
    generated = shutil.ignore_patterns(".sysand", "sysand-lock.toml")
    shutil.copytree(checkout / "testdata/demo", demo, ignore=generated)
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("KERPIN_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("KERPIN_NO_KEYRING", "1")
    monkeypatch.setenv("SYSAND_DEFAULT_INDEX", str(demo / "tree-index"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(demo / "rover")
    return demo


@pytest.fixture
def rover(demo):
    return demo / "rover"


@pytest.fixture
def run_python():
    def run(*arguments, python=sys.executable, **options):
        command = [python, *arguments]
        return subprocess.run(command, capture_output=True, encoding="utf-8", **options)

    return run


@pytest.fixture
def run_module(run_python):
    return lambda *arguments, **options: run_python("-m", "kerpin", *arguments, **options)
