"""A recipe is data: its lines for LAMMPS define a potential and nothing else, and its calculator is not imported."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.physics.external.box import counts_of
from ibi.sampling.external.lammps_words import check_line
from tests.external_systems import aluminium

PAIRS = {"units": "metal", "pair_style": "morse 5", "pair_coeff": ["* * 0.27 1.16 3.25"]}
SMUGGLED = [
    "* * 1 1 3\nshell touch x",
    "* * 1 1 3\rshell touch x",
    "* * 1 1 3\x0bshell touch x",
    "* * 1 1 3\u2028shell touch x",
    "* * 1 1 3 &",
    "* * 1 1 $x",
    "* * 1 1 $(v_x)",
    '* * 1 1 """',
    '* * 1 1 "3',
    "* * 1 1 '3",
    "* * 1 1 “3”",
    "* * 1 1 3 # and",
    "* * 1 1 3; shell touch x",
    "* * 1 1 3 `touch x`",
    "* * ../../no-such-file",
    "* * /no/such/file",
    "* * " + "1 " * 2000,
]


def base_of(lines, **changes):
    return ibi.prepare(ibi.load(aluminium(model={"lammps": PAIRS | lines}, **changes))).states[0].model.base


@pytest.mark.parametrize("key", ["pair_style", "pair_coeff", "pair_modify", "kspace_style", "kspace_modify", "qeq"])
def test_no_line_can_carry_another_command(key):
    for line in SMUGGLED:
        with pytest.raises(ibi.InputError, match=rf"model\.lammps\.{key}"):
            ibi.load(aluminium(model={"lammps": PAIRS | {key: f"qeq/point {line}" if key == "qeq" else line}}))


@given(st.text(st.sampled_from("ab1 .*/\"'$&#\\\n\r\t;(){}”é"), max_size=12))
def test_a_line_that_passes_is_one_line_of_plain_words(text):
    try:
        check_line("pair_style", text)
    except ibi.InputError:
        return
    assert text.isascii() and not set(text) & set("$&#\\\n\r'{}")
    assert text.count('"') % 2 == 0 and '""' not in text


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"pair_coeff": ["shell touch x"]}, "must begin with two atom types"),
        ({"qeq": "print 1 hello file x"}, "must be a fix that equilibrates charges"),
        ({"fix": "1 all nve"}, "unknown key"),
        ({"executable": "sh"}, "unknown key"),
        ({"units": "lj"}, "cannot be 'lj'"),
        ({"files": {"../x": "aluminium-xray"}}, "cannot name a file"),
        ({"files": {"x": "missing.eam"}}, "missing.eam does not exist"),
        ({"types": ["Cu"]}, "has no atom type for Al"),
        ({"types": ["Al", "Xx"]}, "'Xx', which is no element"),
        ({"pair_style": "born/coul/wolf 0.2 8"}, "has Coulomb's law, and no charges"),
        ({"charges": {"O": -1}}, "needs one charge for each of Al"),
    ],
)
def test_what_defines_no_potential_is_refused(lines, message):
    with pytest.raises(ibi.InputError, match=message):
        base_of(lines)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"composition": None}, "composition: is missing"),
        ({"task": "derive"}, "has no meaning|task"),
        ({"triplets": {"Al-Al-Al": {}}}, "triplets: has no meaning for a correction"),
        ({"pairs": {"Al-Al": {"start": "pmf"}}}, "a free table from zero"),
        ({"density": {"value": "53 /nm^3", "error": "1 /nm^3"}}, "cannot be inferred with another engine's"),
        ({"simulation": {"platform": "dilute"}}, "dilute is for beads only"),
    ],
)
def test_what_another_engine_cannot_run_is_refused_by_name(changes, message):
    with pytest.raises(ibi.InputError, match=message):
        base_of({}, **changes)


def test_a_run_folders_lines_are_checked_too():
    with pytest.raises(ibi.InputError, match="one line"):
        replace(base_of({}), pair_style="morse 5\nshell touch x")
    with pytest.raises(ibi.InputError, match="no potential that ibi wrote"):
        replace(base_of({}), others={"shell": "touch x"})


def test_files_are_found_by_any_path_and_kept_under_plain_names():
    (folder := Path("my potentials")).mkdir()
    for name, text in (("é $x.eam", "first"), ("b.eam", "second")):
        (folder / name).write_text(text)
    Path("b.eam").write_text("third")
    lines = ['pair_coeff 1 1 "my potentials/é $x.eam"', f'1 1 "{(folder / "b.eam").absolute()}" b.eam']
    base = base_of({"pair_coeff": lines})
    assert base.pair_coeff == ("1 1 ___x.eam", "1 1 b.eam _b.eam")
    assert base.file_contents == {"___x.eam": b"first", "b.eam": b"second", "_b.eam": b"third"}


@pytest.mark.parametrize("model", [{"ase": "marker:make"}, {"lammps": PAIRS | {"pair_style": "python 5"}}])
def test_no_code_is_run_unasked(cli, model):
    Path("marker.py").write_text("open('imported', 'w').close()\ndef make(): raise RuntimeError('no weights')")
    Path("fit.yaml").write_text(json.dumps(aluminium(model=model)))
    Path("score.yaml").write_text(json.dumps(aluminium(model=model, task="validate")))
    for recipe in ("fit.yaml", "score.yaml"):
        checked, refused = cli("check", recipe), cli("run", recipe)
        assert checked.code == 0 and "run only with --allow-code" in checked.out
        assert refused.code == 2 and "add --allow-code" in refused.err
    with pytest.raises(ibi.InputError, match="allow_code=True"):
        ibi.fit(ibi.load("fit.yaml"))
    assert cli("step", "fit.yaml").code == 0
    assert not Path("imported").exists() and not Path("runs").exists()
    if "ase" in model:
        asked = cli("check", "fit.yaml", "--allow-code")
        assert asked.code == 2 and "RuntimeError: no weights" in asked.err and Path("imported").exists()


@pytest.mark.parametrize("name", ["make", "os; x:y", "a b:c", "marker:make()"])
def test_a_calculator_is_named_and_never_written_out(name):
    with pytest.raises(ibi.InputError, match="must name a module and its function"):
        ibi.load(aluminium(model={"ase": name}))


def test_a_box_holds_whole_formula_units_and_enough_of_a_rare_element():
    assert counts_of({"Al": 2, "O": 3}, 503, 0.0) == {"Al": 202, "O": 303}
    assert counts_of({"Fe": 0.98, "C": 0.02}, None, 0.0) == {"Fe": 980, "C": 20}
    assert counts_of({"Ta": 1}, None, 1e-4) == {"Ta": 250}
