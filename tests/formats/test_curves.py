import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibi
from tests.systems import gas_curve, write_curve

R, G = (values[4::10] for values in gas_curve())
G = G.round(6)
ROWS = list(zip(R, G, strict=True))


def table(line, scale=1.0, rows=ROWS):
    return "".join(
        line.format(r=r * scale, g=g, n=n, other=g**2, sum=n**3 / 100) + "\n" for n, (r, g) in enumerate(rows, 1)
    )


PLAIN, ANGSTROM = table("{r:.4f} {g:.6f}"), table("{r:.3f} {g:.6f}", 10)
COMMAS = table("{r:.3f},{g:.6f}", 10)
BLOCK = "{} 60\n" + table("{n} {r:.3f} {g:.6f} {sum}", 10)
FILES = {
    "xvg": ('# gmx rdf\n@ xaxis label "r (nm)"\n@ s0 legend "OW"\n' + PLAIN, {}),
    "grace sets": (
        '@ xaxis label "r (\\cE\\C)"\n@ s0 legend "A"\n@ s1 legend "B"\n'
        + table("{r} {other}", 10)
        + "&\n"
        + ANGSTROM
        + "&\n",
        {"column": "B"},
    ),
    "lammps": (
        "# Time-averaged data\n# Row c_g[1] c_g[2] c_g[3]\n"
        + BLOCK.format(100)
        + BLOCK.format(200)
        + "300 60\n1 0.09 0 0\n",
        {"unit": "A"},
    ),
    "votca": ("0.001 5 u\n" + table("{r:.4f} {g:.6f} i"), {}),
    "dl_poly": (
        "water\n   2   60\nOW      HW\n"
        + table("{r:.6E} {other:.6E}", 10)
        + "OW      OW\n"
        + table("{r:.6E} {g:.6E}", 10),
        {"column": "OW-OW"},
    ),
    "cpptraj": ("#Distance_(Ang) :WAT@O\n" + ANGSTROM, {}),
    "vmd": (table("{r:.3f} {g:.6f} {sum}", 10), {"density": 20}),
    "travis": ("# Distance / pm;  g(r);  Integral\n" + table("{r:.1f};  {g:.6f};  {sum}", 1000), {}),
    "ovito": (
        '# Radial distribution function (60 data points):\n# "Pair separation distance" g(r)\n' + ANGSTROM,
        {"unit": "Å"},
    ),
    "epsr": (
        "#  r    A-A     A-B\n" + table("{r:.6E} {other:.6E} 0.01 {g:.6E} 0.01", 10),
        {"unit": "A", "column": "A-B"},
    ),
    "decimal commas": ("r [Å];g\r\n" + COMMAS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), {}),
    "quoted commas": ("r (Å),g\n" + table('"{r:.3f}"|"{g:.6f}"', 10).replace(".", ",").replace("|", ","), {}),
    "title and unit rows": (
        "Table S1, argon,\n,\nr,g(r)\nÅ,-\n" + COMMAS.replace("\n", "\n,\n", 3) + "Source: a paper\n",
        {},
    ),
    "unit in a comment": ("# cutoff 1.2 nm\n# r in angstrom\n" + ANGSTROM, {}),
    "fortran": ("# r(nm) g\n" + table("{r:.5E} {g:.6E}").replace("E", "D"), {}),
    "reversed": ("r_nm\tg\n" + table("{r:.4f}\t{g:.6f}", rows=ROWS[::-1]), {}),
    "shuffled and repeated": (
        "r_nm g\n" + table("{r:.4f} {g:.6f}", rows=np.random.default_rng(1).permutation(ROWS + ROWS[:9])),
        {},
    ),
    "swapped, with an index": (",g,r (nm)\n" + table("{n},{g:.6f},{r:.4f}"), {}),
    "comment among the rows": ("r(nm) g\n" + PLAIN.replace("\n", "\n# restart\n", 12), {}),
}


def assert_read(path, **options):
    curve = ibi.read_curve(path, **options)
    assert np.allclose(curve.r, R) and np.allclose(curve.g, G, atol=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_layouts_are_told_by_content(name):
    Path("curve.bin").write_bytes(FILES[name][0].encode())
    assert_read("curve.bin", **FILES[name][1])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman", "cp437", "gzip"]
)
def test_encodings(encoding):
    text = "r (Å),g\n" + COMMAS
    Path("curve.csv").write_bytes(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding))
    assert_read("curve.csv")


def test_binary_files():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [["Argon"], [], [None, "r", "g(r)"], [None, "pm"], *([None, 1000 * r, g] for r, g in ROWS)]:
        sheet.append(row)
    book.save("a.xlsx")
    np.save("a.npy", np.array([R, G]))
    np.savez("a.npz", g=G, r_nm=R, frames=10)
    assert_read("a.xlsx"), assert_read("a.npy", unit="nm"), assert_read("a.npz")
    np.save("objects.npy", np.array([{}], dtype=object))
    with pytest.raises(ibi.InputError):
        ibi.read_curve("objects.npy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN, "does not say what unit"),
        ("r(nm) a b\n" + table("{r} {g} {other}"), r"2 \(a\), 3 \(b\)"),
        ("r(nm) n\n" + table("{r} {sum}"), "coordination"),
        ("r(nm) y\n" + table("{r} {g}", rows=zip(R, np.sin(40 * R), strict=True)), "oscillates about 0"),
        ("r(nm) y\n" + table("{r} {g}", rows=zip(R, G - 1, strict=True)), "Add 1"),
        (table("{r} {g}", rows=zip(100 * R, 0.05 + 0.95 * G, strict=True)), r"more like S\(q\)"),
        ("r(nm) g\n" + PLAIN.replace("0.4090 ", "0.4090 x"), "line 22"),
        ("r(nm) g\n" + PLAIN.replace("0.4090 ", ""), "line 22"),
        ("", "holds no table"),
    ],
)
def test_what_cannot_be_read_names_its_cause(text, cause):
    Path("curve.dat").write_text(text)
    with pytest.raises(ibi.InputError, match=f"curve.dat.*{cause}"):
        ibi.read_curve("curve.dat")


def test_a_unit_taken_from_the_reference_is_said(cli):
    Path("ours.dat").write_text(ANGSTROM)
    result = cli("score", "ours.dat", write_curve("theirs.dat", R, G), "--json")
    assert result.json["rmse"] < 1e-9 and "took Å" in result.err


@pytest.mark.parametrize(
    ("name", "options", "r", "g"),
    [
        ("water/Ambient_water_xray_data.txt", [], 0.280, 2.575),
        ("water/soper2013_dist_funcs.txt", ["--column", "O-O"], 0.279, 2.495),
        ("argon/Yarnell_gr_Ar_1973.csv", ["--unit", "A"], 0.3677, 3.054),
        ("curve-files/lammps_3pairs_spce.dat", ["--unit", "A", "--column", "3"], 0.270, 2.734),
        ("curve-files/travis_merged_pm.csv", ["--column", "O-O"], 0.2745, 3.136),
        ("curve-files/epsr_water.EPSR.g01", ["--unit", "A", "--column", "OW-OW"], 0.270, 2.838),
    ],
)
def test_published_files_read_to_their_stated_peaks(cli, outside_data, name, options, r, g):
    assert cli("curve", outside_data / name, "--json", *options).json["first_peak"] == pytest.approx(
        {"r_nm": r, "g": g}, abs=6e-4
    )


def test_the_other_published_files(cli, outside_data):
    files = outside_data / "curve-files"
    for name, options, r, g in (
        ("gmx2021_water_OO.xvg", [], 0.275, 3.1),
        ("digitised_argon_yarnell.dat", ["--unit", "A"], 0.37, 3.05),
    ):
        assert cli("curve", files / name, "--json", *options).json["first_peak"] == pytest.approx(
            {"r_nm": r, "g": g}, rel=0.03
        )
    blocks = np.loadtxt(
        [line for line in (files / "lammps_10blocks_water.dat").read_text().splitlines() if len(line.split()) == 4]
    )
    assert np.allclose(
        ibi.read_curve(files / "lammps_10blocks_water.dat", "A").g, blocks[:, 2].reshape(10, -1).mean(axis=0)
    )
    assert "not a g(r)" in cli("curve", files / "xpdfsuite_SrFe2As2_210K.gr").err


@settings(max_examples=300)
@given(st.data())
def test_any_damage_gives_a_curve_or_our_own_error(data):
    text, options = data.draw(st.sampled_from(list(FILES.values())))
    content = bytearray(text.encode())
    pieces = st.binary(max_size=4) | st.sampled_from(
        [b"\n", b"nan", b"1e999", b"-", b'"', b",", b"\t", b"&\n", b"0 0\n", b"# ibi: {"]
    )
    for _ in range(data.draw(st.integers(1, 6))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.sampled_from([0, 1, 5, 40, 2000]))] = data.draw(pieces)
    Path("curve.dat").write_bytes(content)
    try:
        curve = ibi.read_curve("curve.dat", **options)
    except ibi.InputError as error:
        assert str(error)
    else:
        assert (np.diff(curve.x) > 0).all() and np.isfinite(curve.y).all() and curve.x[0] >= 0


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory and time with rlimits")
def test_input_past_the_limits_is_refused_under_a_cap_on_memory_and_time(gas_recipe):
    from tests.systems import saved

    with open("huge.dat", "wb") as file:
        file.truncate(5 * 10**9)
    Path("bomb.gz").write_bytes(gzip.compress(b"0 " * 10**6) * 2000)
    Path("deep.yaml").write_text("a: " + "[" * 5000)
    Path("laughs.yaml").write_text(
        "a0: &a0 [x, x]\n" + "".join(f"a{k}: &a{k} [{f'*a{k - 1}, ' * 9}x]\n" for k in range(1, 15))
    )
    Path("loop.yaml").write_text("a: &a [*a]")
    saved(gas_recipe)
    commands = [
        ["curve", "huge.dat"],
        ["curve", "bomb.gz"],
        ["check", "deep.yaml"],
        ["check", "laughs.yaml"],
        ["check", "loop.yaml"],
        ["check", "recipe.yaml", "--set", "beads.A.count=1000000000"],
        ["check", "recipe.yaml", "--set", "simulation.dr=1e-9 nm"],
        ["check", "recipe.yaml", "--set", "pairs.A-A.knot_spacing=1e-9 nm"],
        ["sq", "gas.dat", "--density", "2", "--dq", "1e-9"],
    ]
    script = f"""
import resource
from ibi.cli.main import main
resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for command in {commands}:
    try:
        main(command)
    except SystemExit as leaving:
        print(leaving.code)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env={"OPENBLAS_NUM_THREADS": "1"}
    )
    assert done.stdout.split() == ["2"] * len(commands), done.stderr
    assert "Traceback" not in done.stderr
