"""Laws and formulas in the words and the mathematics of a paper."""

import re
from collections.abc import Callable

from simstudy.models.built_in import DISTRIBUTIONS, INTENSITIES
from simstudy.models.formula import Node, parse
from simstudy.prose import Say, listing, written

_NAMES = {
    "weibull_3": "three-parameter Weibull",
    "birnbaum_saunders": "Birnbaum-Saunders",
    "goel_okumoto": "Goel-Okumoto",
    "loglogistic": "log-logistic",
    "log_linear": "log-linear",
    "power_law": "power-law",
}
_PEOPLE = {"weibull", "gompertz", "lomax", "lindley", "gaussian", "pareto", "poisson"}
#: The kind of a formula -> what it is called, and its letter.
_KINDS = {
    "survival": ("survival function", "S"),
    "cdf": ("distribution function", "F"),
    "cumulative_hazard": ("cumulative hazard", "H"),
    "hazard": ("hazard", "h"),
    "density": ("density", "f"),
    "pdf": ("density", "f"),
    "quantile": ("quantile function", "Q"),
    "pmf": ("probability function", "p"),
    "mean": ("mean function", "M"),
    "intensity": ("intensity", "m"),
}
REPAIRS = {"ara": "arithmetic reduction of age", "ari": "arithmetic reduction of intensity"}
EXPOSURES = {
    "cumulative": "under the cumulative exposure model",
    "hazard": "under the tampered failure rate model",
}
_AS_PROCESS = {"cumulative_hazard": "mean", "hazard": "intensity"}
_FUNCTIONS = {
    **{x: f"\\{x}" for x in "exp log sin cos tan sinh cosh tanh min max".split()},  # noqa: SIM905
    "gamma": r"\Gamma",
    "lgamma": r"\log\Gamma",
    "normal_cdf": r"\Phi",
    "digamma": r"\psi",
    "trigamma": r"\psi'",
    "beta": "B",
}
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "negative": 2, "^": 3}
_TIGHTEST = 4


def law_name(name: str) -> str:
    words = (word.capitalize() if word in _PEOPLE else word for word in name.split("_"))
    return _NAMES.get(name) or " ".join(words)


def law(say: Say, key: str, *, process: bool = False, formula: bool = True) -> str:
    """Return a phrase like "the Weibull law, with cumulative hazard H(t) = ..."."""
    noun = "process" if process else "law"
    if say.get(f"{key}.discrete"):
        noun = "law, rounded down to whole times"
    variable = say.get(f"{key}.variable")
    if name := say.get(key) or say.get(f"{key}.name"):
        opening = f"the {say.text(law_name(name))} {noun}"
        if not formula or (found := {**DISTRIBUTIONS, **INTENSITIES}.get(name)) is None:
            return opening
        opening, kind, text = f"{opening},", found.kind, found.formula
    else:
        kind = next(each for each in _KINDS if f"{key}.{each}" in say)
        opening, text = f"the {noun}", say.get(f"{key}.{kind}")
        variable = variable or ("u" if kind == "quantile" else "t")
    words, letter = _KINDS[_AS_PROCESS.get(kind, kind) if process else kind]
    left = f"{letter}({variable or 't'})"
    support = say.get(f"{key}.support")
    ends = (
        f" for t from {say.text(written(support[0]))} to {say.text(written(support[1]))}"
        if support
        else ""
    )
    return f"{opening} with {words} {equation(say, (left, left), text)}{ends}"


def equation(say: Say, left: tuple[str, str], text: str) -> str:
    """Return a formula, after a left side that is given as text and as TeX."""
    tree = parse(str(text))
    plain, tex = (_printed(tree, lambda x, at=at: say.symbol(x)[at], bool(at)) for at in (0, 1))  # type: ignore[misc]
    return say.maths(f"{left[0]} = {plain}", f"{left[1]} = {tex}")


def definitions(say: Say) -> str:
    """Return ", where ..." for the setting ``define``, if there is one."""
    each = [equation(say, say.symbol(x), say.get(f"define.{x}")) for x in say.names("define")]
    if say.get("define") == {}:
        return ", without covariates"
    return f", where {listing(each)}" if each else ""


def _binding(node: Node, text: str) -> int:
    """Tell how tightly a printed node holds together. A number or a label may be compound too."""
    if node.operands:
        return _BINDING.get(node.operation, _TIGHTEST)
    if node.operation == "number":
        return _BINDING["*"] if "times" in text else _TIGHTEST
    signs = re.findall(r"(?<!\^)[-+/^]", re.sub(r"\{[^{}]*\}", "", text))
    return min((_BINDING["^" if sign == "^" else "+"] for sign in signs), default=_TIGHTEST)


def _printed(node: Node, symbol: Callable[[str], str], tex: bool) -> str:
    """Print a formula in the order in which it was typed, with the brackets that it needs.

    >>> print(_printed(parse("(1 - exp(-(t / s)^k))^p"), str, tex=True))
    (1 - \\exp(-(t/s)^{k}))^{p}
    """

    def part(operand: Node, least: int = 0) -> str:
        text = _printed(operand, symbol, tex)
        return f"({text})" if _binding(operand, text) < least else text

    match node.operation, node.operands:
        case "number", _:
            mantissa, _, power = f"{node.constant:.10g}".partition("e")
            if not power:
                return mantissa
            return rf"{mantissa} \times 10^{{{int(power)}}}" if tex else f"{mantissa}e{int(power)}"
        case "name", _:
            return symbol(node.name)
        case "negative", (x,):
            return f"-{part(x, 3)}"
        case "+" | "-", (x, y):
            right = part(y, 2)
            return f"{part(x)} {node.operation} {f'({right})' if right[0] == '-' else right}"
        case "*", (x, y):
            right = part(y, 3)
            times = r" \cdot " if right[0].isdigit() else r" \, "
            return f"{part(x, 3 if x.operation == '/' else 2)}{times if tex else ' * '}{right}"
        case "/", (x, y):
            return f"{part(x, 2)}/{part(y, 3)}"
        case "^", (x, y):
            power = f"{{{part(y)}}}" if tex else part(y, _TIGHTEST)
            return f"{part(x, _TIGHTEST)}^{power}"
        case "gamma_cdf", (x, a) if tex:
            return rf"[\gamma({part(a)}, {part(x)})/\Gamma({part(a)})]"
        case "beta_cdf", (x, a, b) if tex:
            return f"I_{{{part(x)}}}({part(a)}, {part(b)})"
        case "sqrt", (x,) if tex:
            return rf"\sqrt{{{part(x)}}}"
    name = node.operation
    if tex:
        name = _FUNCTIONS.get(name) or r"\mathrm{{{}}}".format(name.replace("_", r"\_"))
    return f"{name}({', '.join(map(part, node.operands))})"
