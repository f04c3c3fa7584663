import os
import subprocess
import sys
from pathlib import Path

CALLER = """from called import term
from ibi.kernels.compiler import kernel, load_cached
@kernel
def total(x):
    return x + term()
print(load_cached(total), total(1), len(total.stats.cache_misses))
"""
CALLED = "from ibi.kernels.compiler import inlined\n@inlined\ndef term():\n    return {}\n"


def started():
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "cache"}
    return subprocess.Popen([sys.executable, "caller.py"], stdout=subprocess.PIPE, text=True, env=environment)


def test_a_kernel_is_compiled_once_for_all_processes_and_again_when_one_it_calls_changes():
    Path("caller.py").write_text(CALLER)
    Path("called.py").write_text(CALLED.format(1))
    together = [each.communicate()[0].split() for each in [started(), started()]]
    assert sorted(words[1:] for words in together) == [["2", "0"], ["2", "1"]]
    assert started().communicate()[0].split() == ["True", "2", "0"]
    Path("called.py").write_text(CALLED.format(5))
    assert started().communicate()[0].split() == ["False", "6", "1"]
