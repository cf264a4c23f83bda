"""Runs the code in the Python guide, and compares the guide's tables with the package."""

import dataclasses
import inspect
import logging
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kerpin


@pytest.fixture
def guide(checkout):
    return (checkout / "docs/guides/python.md").read_text("utf-8")


def test_the_code_blocks_print_what_the_guide_shows(
    guide, demo, tmp_path, monkeypatch, capsys, caplog
):
    # The guide changes the logger's level. This call restores the level after the test.
    caplog.set_level(logging.WARNING, logger="kerpin")
    shutil.copytree(demo, tmp_path / "checkout/testdata/demo")
    monkeypatch.chdir(tmp_path / "checkout")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    variables = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", guide, re.MULTILINE | re.DOTALL):
        assert capsys.readouterr().out == (code if language == "text" else "")
        if language == "python":
            exec(code, variables)
        elif language == "sh":
            printed = subprocess.check_output(["sh", "-ec", code + "pwd"], encoding="utf-8")
            monkeypatch.chdir(printed.splitlines()[-1])
        else:
            assert language == "text"
    assert capsys.readouterr().out == ""
    assert "sysml" in variables


def test_the_tables_list_the_whole_public_interface(guide):
    documented = {}
    for first, rest in re.findall(r"^\| `(\w+)[^|]*\|(.*)", guide, re.MULTILINE):
        documented[first] = re.findall(r"`(.+?)`", rest)

    actual = {}
    for name in set(kerpin.__all__) - {"KerpinError"}:
        item = getattr(kerpin, name)
        if dataclasses.is_dataclass(item):
            actual[name] = [field.name for field in dataclasses.fields(item)]
        elif inspect.isfunction(item):
            directory, *options = item.__kwdefaults__
            assert directory == "directory"
            actual[name] = [*options, item.__annotations__["return"]]
        else:
            actual[name] = [item.kind, *inspect.get_annotations(item)]
    assert documented == actual
    assert {name for name in vars(kerpin) if not name.startswith("_")} == set(kerpin.__all__)
