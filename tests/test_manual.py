"""The examples in the README and the manual are run as they stand, page by page."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT

from noft.cli import main


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/energy.md", "docs/search.md", "docs/structures.md", "docs/python.md"],
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    names = {"__name__": "__main__"}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^noft (.*)", code, re.MULTILINE):
            assert main(shlex.split(line)) == 0, line
