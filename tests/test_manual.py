import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ibi
from docs.make_reference import reference
from tests.systems import ROOT, require, triatomic_gas, write_trajectory

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"<!-- (?:run|file: (\S+)) -->\n```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page):
    for name in ("md.xtc", "md.gro"):
        write_trajectory(name, triatomic_gas(frames=12)[0])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for file, language, text in EXAMPLE.findall(page.read_text()):
        if file:
            Path(file).write_text(text)
        else:
            require("lmp " not in text or shutil.which("lmp"), "lmp")
            command = [sys.executable, "-c", text] if language == "python" else ["sh", "-ec", text]
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stderr


def test_the_recipe_reference_is_current():
    assert (ROOT / "docs" / "recipe.md").read_text() == reference()


def test_the_public_api_is_what_the_manual_lists():
    for module, page in ((ibi, "python.md"), (ibi.analysis, "analysis.md")):
        text = (ROOT / "docs" / page).read_text()
        assert [name for name in module.__all__ if not (getattr(module, name) and re.search(rf"`{name}\b", text))] == []


def test_links_between_pages_hold():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)[)#]", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []
