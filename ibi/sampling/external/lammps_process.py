"""The user's own LAMMPS, running in a scratch folder and taking one command after another."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ibi.core.errors import InputError
from ibi.sampling.motion import BlowUp

VARIABLE = "IBI_LAMMPS"
_PROGRAMS = ("lmp", "lmp_serial", "lmp_mpi", "lammps")
_UNSTABLE = re.compile(r"Lost atoms|Non-numeric|Out of range atoms|unstable|list overflow|inner cutoff|too many", re.I)
_SHORTEST_WAIT, _LONGEST_WAIT = 1e-4, 0.05  # in seconds, between looks for an answer
_LINES_SHOWN = 6
_LEAVING = 5.0  # seconds


def lammps_command() -> list[str] | None:
    """It is never taken from a recipe, which could then run any program."""
    if stated := os.environ.get(VARIABLE, "").strip():
        words = [stated] if shutil.which(stated) else shlex.split(stated, posix=os.name != "nt")
        return [os.path.abspath(program), *words[1:]] if (program := shutil.which(words[0])) else None
    program = next(filter(None, map(shutil.which, _PROGRAMS)), None)
    return [os.path.abspath(program), "-suffix", "opt"] if program else None  # a style without that stays as it is


def no_lammps() -> InputError:
    stated = os.environ.get(VARIABLE, "").strip()
    fault = f"{VARIABLE} is '{stated[:200]}', which is no program." if stated else "LAMMPS was not found."
    return InputError(f"{fault} Put lmp on the PATH, or name its command, like {VARIABLE}='mpirun -np 4 lmp_mpi'.")


class LammpsProcess:
    """LAMMPS holds back what it prints to a pipe. So it answers through a file, which it closes after every line."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        if (command := lammps_command()) is None:
            raise no_lammps()
        self.folder = Path(tempfile.mkdtemp(prefix="ibi-lammps-"))
        for name, content in files.items():
            (self.folder / name).write_bytes(content)
        self._answers = (self.folder / "ibi.answers").open("a+b", buffering=0)
        try:
            with (self.folder / "ibi.screen").open("wb") as screen:
                words = [*command, "-log", "none", "-nocite"]
                self._process = subprocess.Popen(
                    words, cwd=self.folder, stdin=subprocess.PIPE, stdout=screen, stderr=subprocess.STDOUT
                )
        except OSError as error:
            shutil.rmtree(self.folder, ignore_errors=True)
            raise InputError(f"{command[0]} cannot be started: {error.strerror}. Check {VARIABLE}.") from None
        self.close = weakref.finalize(self, _end, self._process, self._answers.close, self.folder)

    def run(self, commands: Sequence[str], asked: Sequence[str] = (), seconds: float = 0.0) -> list[float]:
        """Wait until it has carried them out, which takes at least `seconds`. Returns the formulas that are `asked`."""
        formulas = "".join(f" $({formula})" for formula in asked)
        text = "\n".join([*commands, f'print "done{formulas}" append ibi.answers screen no', ""])
        assert self._process.stdin is not None
        with suppress(OSError):  # if it has ended, its own words say why
            self._process.stdin.write(text.encode())
            self._process.stdin.flush()
        began, answer = time.perf_counter(), b""
        time.sleep(seconds)
        while not (answer := answer + self._answers.read()).endswith(b"\n"):
            if self._process.poll() is not None:
                raise self._failure()
            time.sleep(min(max((time.perf_counter() - began) / 30, _SHORTEST_WAIT), _LONGEST_WAIT))
        return [float(word.replace(b"-nan", b"nan")) for word in answer.split()[1:]]

    def _failure(self) -> Exception:
        screen = (self.folder / "ibi.screen").read_bytes()[-20_000:].decode(errors="replace")
        lines = [line.strip() for line in screen.splitlines() if line.strip(" -\t")]
        errors = [number for number, line in enumerate(lines) if line.startswith("ERROR")]
        shown = lines[errors[0] :][:2] if errors else lines[-_LINES_SHOWN:]
        words = " / ".join("".join(filter(str.isprintable, line))[:300] for line in shown) or "nothing"
        if errors and _UNSTABLE.search(shown[0]):
            return BlowUp(f"LAMMPS said: {shown[0][:300]}")
        ending = "" if errors else f" ended with the code {self._process.returncode}, and"
        cure = "Check the potential's lines and files"
        if "Unrecognized" in words or not errors:
            cure += f"; {VARIABLE} names another build of LAMMPS"
        return InputError(f"LAMMPS{ending} said: {words.rstrip('.')}. {cure}.")


def _end(process: "subprocess.Popen[bytes]", close_answers: Callable[[], None], folder: Path) -> None:
    """LAMMPS ends where its input does."""
    try:
        process.communicate(timeout=_LEAVING)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    close_answers()
    shutil.rmtree(folder, ignore_errors=True)
