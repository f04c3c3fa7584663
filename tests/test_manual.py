import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ibi
from benchmarks.regenerate import BLOCK, commands, regenerate
from docs.make_reference import reference
from ibi.inference import stopping
from tests.systems import OUTSIDE_DATA, ROOT, require, triatomic_gas, write_trajectory

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"<!-- (?:run|run, adding: ([^>]+)|file: (\S+)) -->\n```(\w+)\n(.*?)```", re.DOTALL)
NUMBER = r"\d[\d,]*(?:\.\d+)?"


def copy_outside_data(page):
    for folder in re.findall(r"<!-- copy: (\S+) -->", page):
        require((OUTSIDE_DATA / folder).is_dir(), "the outside data")
        for file in (OUTSIDE_DATA / folder).iterdir():
            shutil.copyfile(file, file.name)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if "<!-- run" in page.read_text()], ids=lambda page: page.name)
def test_the_examples_run(page):
    for name in ("md.xtc", "md.gro"):
        write_trajectory(name, triatomic_gas(frames=12)[0])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    Path("docs").symlink_to(ROOT / "docs")
    copy_outside_data(page.read_text())
    for added, file, language, text in EXAMPLE.findall(page.read_text()):
        if file:
            Path(file).write_text(text)
        else:
            require("lmp " not in text or shutil.which("lmp"), "lmp")
            command = [sys.executable, "-c", text] if language == "python" else ["sh", "-ec", f"{text.strip()} {added}"]
            done = subprocess.run(command, env=environment, capture_output=True, text=True)
            assert done.returncode in ((0, 3) if added else (0,)), text + done.stderr  # cut short, it need not converge


def test_the_recipe_reference_is_current():
    assert (ROOT / "docs" / "recipe.md").read_text() == reference()


def section(link):
    path, _, wanted = link.partition("#")
    page = (ROOT / path).read_text()
    texts = re.split(r"^#+ (.+)", page, flags=re.MULTILINE)[1:]
    return dict(zip(map(anchor, texts[::2]), texts[1::2], strict=True))[wanted] if wanted else page


def test_each_figure_of_the_readme_stands_in_the_section_that_it_links_to():
    rows = re.findall(r"^\| \[.*?\]\((.*?)\)(.*)", PAGES[0].read_text(), re.MULTILINE)
    figures = [(link, bold) for link, text in rows for bold in text.split("**")[1::2]]
    assert len(figures) >= 5
    for link, bold in figures:
        assert set(re.findall(NUMBER, bold)) <= set(re.findall(NUMBER, section(link))), (link, bold)


def test_the_recipes_of_the_gallery_load():
    page = (ROOT / "docs" / "gallery.md").read_text()
    copy_outside_data(page)
    recipes = {file: text for _, file, _, text in EXAMPLE.findall(page)}
    assert len(recipes) >= 10
    for file, text in recipes.items():
        Path(file).write_text(text)
        assert ibi.load(file).states


def test_regenerating_replaces_only_the_tables_of_scripts_that_work():
    page = (
        "Text\n<!-- measured: good.py 7 -->\nold\n<!-- end -->\nMore\n<!-- measured: bad.py -->\nkept\n<!-- end -->\n"
    )
    Path("page.md").write_text(page)
    Path("good.py").write_text("import sys; print('| \\\\1', sys.argv[1], '|')")
    Path("bad.py").write_text("print('half'); raise SystemExit(1)")
    assert regenerate(Path("page.md"), Path(), []) == ["bad.py"]
    assert Path("page.md").read_text() == page.replace("old\n", "\n| \\1 7 |\n")


def test_every_table_of_the_benchmarks_has_its_script():
    page = "".join(page.read_text() for page in PAGES)
    assert [each for each in commands(page) if not (ROOT / "benchmarks" / each.split()[0]).exists()] == []
    assert all("|---|" in block[0] for block in BLOCK.finditer(page))


def test_the_public_api_is_what_the_manual_lists():
    for module, page in ((ibi, "python.md"), (ibi.analysis, "analysis.md"), (ibi.extend, "extending.md")):
        text = (ROOT / "docs" / page).read_text()
        assert [name for name in module.__all__ if not (getattr(module, name) and re.search(rf"`{name}\b", text))] == []


def test_links_between_pages_hold():
    prose = {page: re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL) for page in PAGES}
    links = [(page, link) for page, text in prose.items() for link in re.findall(r"\]\((?!https:)([^)#]+)[)#]", text)]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def anchors(page):
    return set(map(anchor, re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)))


def test_links_to_sections_hold():
    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text())]
    assert [link for page, *link in links if link[1] not in anchors(page.parent / link[0] if link[0] else page)] == []


def test_every_verdict_and_warning_has_its_section():
    source = "".join(path.read_text() for path in (ROOT / "ibi").rglob("*.py"))
    warnings = set(re.findall(r"\bsee\([\"']([\w-]+)[\"']\)", source))
    diagnoses = "".join(re.findall(r"def (?:_cause|diagnose)\(.*?\n\n(?:\n|    def)", f"{source}\n\n", re.DOTALL))
    causes = {*re.findall(r'return[ (\n]+"(\w+)",', diagnoses), *re.findall(r'Verdict\("\w+", "(\w+)"', source)}
    causes |= set(stopping.NO_FLUID)
    assert len(warnings) >= 8 and len(causes) >= 10
    sections = warnings | {cause.replace("_", "-") for cause in causes - {"converged"}}
    assert sections - anchors(ROOT / "docs" / "reading-a-result.md") == set()


def test_an_unconverged_run_names_its_section(gas_recipe):
    message = ibi.run(gas_recipe, overrides={"convergence.max_iterations": 1}).summary["message"]
    assert message.endswith("docs/reading-a-result.md#still-improving")
