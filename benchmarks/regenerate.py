"""Measure the tables of the benchmarks and the gallery again, and write them in: python regenerate.py [WORD ...]

Each stands between `<!-- measured: COMMAND -->` and `<!-- end -->`.
With words, only the commands that hold one are run.
"""

import re
import subprocess
import sys
import time
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"
PAGES = [DOCS / "gallery.md", *sorted((DOCS / "benchmarks").glob("*.md"))]
BLOCK = re.compile(r"(<!-- measured: (.+?) -->\n).*?(<!-- end -->)", re.DOTALL)


def commands(page: str) -> list[str]:
    return [block[2] for block in BLOCK.finditer(page)]


def with_tables(page: str, command: str, tables: str) -> str:
    return BLOCK.sub(lambda block: f"{block[1]}\n{tables}{block[3]}" if block[2] == command else block[0], page)


def regenerate(page: Path, scripts: Path, words: list[str]) -> list[str]:
    """Returns the commands that failed, whose tables stay as they were."""
    failed = []
    for command in commands(page.read_text()):
        if words and not any(word in command for word in words):
            continue
        (script, *arguments), began = command.split(), time.perf_counter()
        print(f"== {command}", flush=True)
        done = subprocess.run([sys.executable, scripts / script, *arguments], stdout=subprocess.PIPE, text=True)
        if done.returncode:
            failed.append(command)
        else:
            page.write_text(with_tables(page.read_text(), command, done.stdout))
        print(f"== {'failed after' if done.returncode else 'took'} {time.perf_counter() - began:.0f} s", flush=True)
    return failed


if __name__ == "__main__":
    known, words = [command for page in PAGES for command in commands(page.read_text())], sys.argv[1:]
    if unknown := [word for word in words if not any(word in command for command in known)]:
        sys.exit(f"No command holds '{unknown[0]}'. They are:\n" + "\n".join(known))
    if failures := [command for page in PAGES for command in regenerate(page, Path(__file__).parent, words)]:
        sys.exit(f"These failed, and their tables are as they were: {', '.join(failures)}")
