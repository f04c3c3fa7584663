import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import ibi
from ibi.formats.curves.tables import csv_text
from tests.systems import needs

TITLE = '</title><script>alert("x")</script> $\\frac$ {{ 7 * 7 }}\nnext line'
CHROMIUM = shutil.which("chromium-browser") or "chromium"
# Added to a copy of the page: what loaded, and from where.
PROBE = """<script>addEventListener("load", () => document.body.dataset.probe = JSON.stringify({
  widths: [...document.images].map(image => image.naturalWidth),
  fetched: performance.getEntriesByType("resource").map(entry => entry.name).filter(name => !name.startsWith("data:")),
}))</script>"""


@pytest.fixture
def report(gas_recipe):
    ibi.run(gas_recipe | {"title": TITLE, "analyze": ["entropy", "angles"]}, "run")
    return Path("run/report.html").read_text()


def test_a_title_stays_text(report):
    assert "<script" not in report and "&lt;script&gt;" in report and "{{ 7 * 7 }}" in report
    assert "Not done: it needs frames" in report


def test_the_plots_come_before_the_tests_and_the_files(report):
    headings = re.findall(r"<h2>(.*?)</h2>", report)
    assert headings[:3] == ["Result", "Structure of A-A", "Potentials"]
    assert headings[-3:] == ["Tests", "Convergence", "What was read"]


def test_text_in_a_csv_is_no_formula_and_breaks_no_line():
    assert csv_text({'=cmd,"x"\ny': [1.5]}) == '"\'=cmd,""x"" y"\n1.5\n'


@needs(CHROMIUM)
def test_the_figures_show_in_a_browser_and_nothing_is_fetched(report, tmp_path):
    assert not re.search(r"""(?:src|href)=(?!"data:)|url\(|@import""", report)
    Path("probe.html").write_text(re.sub(r"<meta http-equiv[^>]*>", PROBE.replace("\\", "\\\\"), report))
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    command = [
        CHROMIUM,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    probe = json.loads(re.search(r'data-probe="([^"]*)"', page)[1].replace("&quot;", '"'))
    assert len(probe["widths"]) == 5 and min(probe["widths"]) > 500
    assert probe["fetched"] == []
