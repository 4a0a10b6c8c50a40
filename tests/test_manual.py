"""The examples in the README and the manual are run as they stand, page by page."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT

from noft.cli import main

PAGES = [
    path.relative_to(ROOT).as_posix()
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("```(sh|python)", path.read_text())
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    PAGES,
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
