"""What column names and header text say about quantities and units."""

import re

from ibi.core import units
from ibi.core.errors import InputError

_EDGE = r"(?<![^\W_]){}(?![^\W_])"
_LENGTHS = {
    "nm": r"nm|nanomet(?:er|re)s?",
    "Å": r"å|aa|ang|angs|angst|[aå]ngstr(?:o|ö|oe)ms?",
    "pm": r"pm|picomet(?:er|re)s?",
    "µm": r"[uµμ]m|microns?|micromet(?:er|re)s?",
    "bohr": r"bohrs?|a0",
}
_BARE_A = re.compile(r"(?:[(\[/_ ,]|in )\s*A(?:\^?\{?-1\}?|⁻¹|°)?\s*(?:[)\].,]|$)")
_SMALL_A = re.compile(r"1 ?/ ?a(?![\w.])|(?<!\w)a\^?\{?(?:-1|⁻¹)|[(\[]a[)\]]")  # and not a.u.
_DISTANCE = r"r|rr|dist|distances?|radius|radii|separation|bins?[ _]?(?:cent(?:er|re)s?|mids?)?"
_ERROR = re.compile(
    r"err(?:or)?s?(?![a-z])|(?<![a-z])(?:std|stdev|stddev|sd|sem?|sigma|σ|unc|uncert\w*"
    r"|[dδ]_?(?:g|gr|s|sq|y|f|i)|delta[ _]?[gsi])(?![a-z])|±|\+/-|deviation",
    re.I,
)


# Such as dQ, sigma_r or Q resolution.
_OF_THE_ABSCISSA = re.compile(
    r"\W*(?:(?:d|δ|delta|sigma|sig|σ|err|error)[ _]?[qrx]|[qrx][ _]?(?:err\w*|res\w*|sigma|dev|width))(?![^\W_])", re.I
)
# Such as Q·[S(Q) − 1] or r²·g(r), which begin like an abscissa.
_PRODUCT = re.compile(r"\W*[qkr](?:\s*(?:[*·×²]|\^2|[(\[]\s*[sg]\s*[-−(])|[\s_]?[a-z]\w?\([qkr]\))", re.I)


def is_error(name: str) -> bool:
    return bool(_ERROR.search(name)) and abscissa(name) is None and not is_error_of_abscissa(name)


def is_error_of_abscissa(name: str) -> bool:
    return bool(_OF_THE_ABSCISSA.match(name))


def abscissa(name: str) -> str | None:
    """'r', 'q' or 'angle', if the name is that of one."""
    if _PRODUCT.match(name) or is_error_of_abscissa(name):
        return None
    if re.match(r"\W*(?:q|k|wave ?number|momentum transfer|scattering vector)(?![^\W_])", name, re.I):
        return "q"
    if re.match(r"\W*(?:theta|phi|angle)(?![^\W_])", name, re.I):
        return "angle"
    return "r" if re.match(rf"\W*(?:(?:pair|radial) )?(?:{_DISTANCE})(?![^\W_])(?! distribution)", name, re.I) else None


def ordinate(name: str) -> str | None:
    """What a column's name says it holds, where it says so."""
    patterns = {
        "other": r"(?i:^I_?\w*\(q\)|^F\(q\)|pmf|mean force|^u(?:[_ (]|$)|potential"
        r"|lower|upper|_low|_high|_ci|ci95|95 ?%|^counts?$)",
        "coordination": r"(?i:coord|integra|cumul|number|^(?:cn|n|int)(?:[_ (]|$))",
        "sq": r"(?i:^s(?:$|_|q|\w*\([qk]\))|structure factor)",
        "g": r"^g(?:$|_|r$|\w*\s*\()|(?i:rdf|radial distribution)",
    }
    return next((kind for kind, pattern in patterns.items() if re.search(pattern, name)), None)


def length_unit(text: str) -> str | None:
    """The one unit of length that `text` names. For a wavenumber it is the unit's inverse that is meant."""
    found = {unit for unit, pattern in _LENGTHS.items() if re.search(_EDGE.format(f"(?:{pattern})"), text, re.I)}
    found |= {"Å"} if _BARE_A.search(text) or _SMALL_A.search(text) else set()
    return found.pop() if len(found) == 1 else None


def unit_in_preamble(preamble: str, axis: str) -> str | None:
    """A unit stated for the abscissa, as in 'r in nm' or 'units: Å'. A quantity like 'cutoff 1 nm' is not one."""
    subject = _EDGE.format("(?:q|k)" if axis == "q" else f"(?:{_DISTANCE}|lengths?|units?)")
    found = set()
    for line in preamble.split("\n")[-200:]:
        line = re.sub(r"\b[gGS]\w*\([rqQ]\)", "", line[:500])
        for match in re.finditer(
            rf"{subject}(?:\s*[(\[/:=,]\s*|[^\d\n]{{0,60}}?\bin\s+)((?:units of |inverse |1/)?[^\s,;]+)",
            line,
            re.I,
        ):
            found.add(length_unit(f"({match[1].strip(')].')})"))
    found.discard(None)
    return found.pop() if len(found) == 1 else None


def nanometres(unit: str) -> float:
    """The size of a unit of length that a user gave. '1/Å' stands for Å, as the unit of q."""
    plain = re.sub(r"^\s*(?:1?\s*/|inverse\s)\s*|\^?-1$|⁻¹$", "", unit)
    named = length_unit(f"({plain.upper() if plain == 'a' else plain})") or plain
    size = {"nm": 1.0, "Å": 0.1, "pm": 1e-3}.get(named) or units.convert(1.0, named, "length")
    if not size:
        raise InputError(f"'{unit}' is not a unit of length. Use nm, A, pm, um or bohr.")
    return size


def length_name(size: float) -> str:
    """Of a unit of that many nm."""
    return {1.0: "nm", 0.1: "Å", 1e-3: "pm", 1e3: "µm"}.get(float(f"{size:.9g}"), f"{size:.4g} nm")


def energy_unit(text: str) -> str | None:
    plain = text.lower().replace("_per_", "/").replace("/mole", "/mol")
    found = [unit for unit in ("kJ/mol", "kcal/mol", "eV", "kT") if re.search(_EDGE.format(unit.lower()), plain)]
    return found[0] if len(found) == 1 else None
