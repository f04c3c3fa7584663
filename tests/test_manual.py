import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ibi
from docs.make_reference import reference
from ibi.inversion import stopping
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
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\((?!https:)([^)#]+)[)#]", page.read_text())]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_to_sections_hold():
    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text())]
    assert [link for page, *link in links if link[1] not in anchors(page.parent / link[0] if link[0] else page)] == []


def test_every_verdict_and_warning_has_its_section():
    source = "".join(path.read_text() for path in (ROOT / "ibi").rglob("*.py"))
    warnings = set(re.findall(r"\bsee\([\"']([\w-]+)[\"']\)", source))
    diagnosis = inspect.getsource(stopping._diagnose)
    causes = {*re.findall(r'return[ (\n]+"(\w+)",', diagnosis), *re.findall(r'Verdict\("\w+", "(\w+)"', source)}
    assert len(warnings) >= 8 and len(causes) >= 10
    sections = warnings | {cause.replace("_", "-") for cause in causes - {"converged"}}
    assert sections - anchors(ROOT / "docs" / "reading-a-result.md") == set()


def test_an_unconverged_run_names_its_section(gas_recipe):
    message = ibi.run(gas_recipe, overrides={"convergence.max_iterations": 1}).summary["message"]
    assert message.endswith("docs/reading-a-result.md#still-improving")
