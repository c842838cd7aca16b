"""Make users' text safe for each kind of output, and spell parameter names in Greek."""

import re
import unicodedata
from html import escape

import pandas as pd

_LETTERS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_GREEK = {
    name: unicodedata.lookup(
        f"greek {'small' if name.islower() else 'capital'} letter "
        + name.lower().replace("lambda", "lamda")  # Unicode's spelling
    )
    for name in _LETTERS.split()
}

# Controls, line separators, the marks that reverse the direction of text, and non-characters.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# An underscore inside a word is never emphasis, so names such as plp_mle stay readable.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])")

# Only what LaTeX's default font encoding has, so that no package is needed.
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    # After \\ these would be read as its star or its optional argument.
    **{sign: "{" + sign + "}" for sign in "[]*"},
    **{letter: f"\\ensuremath{{\\{name}}}" for name, letter in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
    "°": r"\textdegree{}",
    "±": r"\ensuremath{\pm}",
    "≤": r"\ensuremath{\leq}",
    "≥": r"\ensuremath{\geq}",
    "²": r"\textsuperscript{2}",
    "\N{MICRO SIGN}": r"\ensuremath{\mu}",
    "\N{MULTIPLICATION SIGN}": r"\ensuremath{\times}",
    "\N{MINUS SIGN}": r"\ensuremath{-}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{NO-BREAK SPACE}": "~",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def terminal(text: str) -> str:
    r"""Return one printable line: control characters are spelt out, not obeyed.

    >>> print(terminal("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def latex(text: str) -> str:
    r"""Return text that pdflatex prints as it stands; what it has no glyph for, as ``U+6CF5``.

    >>> print(latex("50%_x & é"))
    50\%\_x \& \'{e}
    """
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", terminal(text))))
    signed = re.sub(r"(?<![^ (])-(?=\d)", "$-$", escaped)
    return re.sub(r"-(?=-)", "-{}", signed)


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"\\texttt{{U+{ord(character):04X}}}"


def markdown(text: str) -> str:
    r"""Return text that a Markdown table cell shows as it stands.

    >>> print(markdown("<b>a|b</b> $x"))
    &lt;b&gt;a\|b&lt;/b&gt; \$x
    """
    return escape(_MARKDOWN.sub(r"\\\g<0>", terminal(text)), quote=False)


def markdown_maths(tex: str) -> str:
    r"""Return mathematics that neither ends a table's cell nor opens a tag.

    >>> print(markdown_maths("P(a<b|c)"))
    $P(a<{}b\vert{}c)$
    """
    bars = tex.replace(r"\|", r"\Vert{}").replace("|", r"\vert{}")
    return f"${bars.replace('<', '<{}')}$"


def html(text: str) -> str:
    return escape(terminal(text))


def plot(text: str) -> str:
    """Return text that matplotlib draws as it stands, never as a formula."""
    return terminal(text).replace("$", r"\$")


def csv(text: str) -> str:
    """Return one line that a spreadsheet does not take for a formula. Numbers stay as they are.

    >>> csv("=1+1"), csv("-0.5")
    ("'=1+1", '-0.5')
    """
    text = terminal(text)
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text


def csv_table(frame: pd.DataFrame) -> str:
    """Return a frame as CSV: numbers at full precision, all text passed through `csv`."""

    def guarded(value: object) -> object:
        return csv(value) if isinstance(value, str) else value

    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].map(guarded)
    return safe.rename(columns=guarded).to_csv(index=False, lineterminator="\n")


def _symbol(name: str) -> tuple[str, str, str]:
    """Split ``beta_1.1`` or ``intensity_pump@5`` into stem, subscript and argument."""
    quantity, _, time = name.rpartition("@")
    if not (quantity and _NUMBER.fullmatch(time)):
        quantity, time = name, ""
    argument = f"({time})" if time else ""
    stem, _, subscript = quantity.partition("_")
    if stem and subscript and (stem in _GREEK or time or _NUMBER.fullmatch(subscript)):
        return _GREEK.get(stem, stem), subscript, argument
    return _GREEK.get(quantity, quantity), "", argument


def latex_parameter(name: str) -> str:
    r"""Return a parameter's name as LaTeX.

    >>> print(latex_parameter("beta_1.1"), latex_parameter("intensity_pump@5"))
    \ensuremath{\beta}\textsubscript{1.1} intensity\textsubscript{pump}(5)
    """
    stem, subscript, argument = map(latex, _symbol(name))
    return stem + (f"\\textsubscript{{{subscript}}}" if subscript else "") + argument


def tex_symbol(name: str) -> str:
    r"""Return a name as it stands in a formula.

    >>> print(*map(tex_symbol, ["beta_1", "b0", "t", "log_rate"]))
    \beta_{1} b_{0} t \mathrm{log\_rate}
    """
    if found := re.fullmatch(r"([A-Za-z]+)_?(\d+)", name):
        return f"{tex_symbol(found[1])}_{{{found[2]}}}"
    if greek := next((word for word, letter in _GREEK.items() if name in (word, letter)), None):
        return f"\\{greek}"
    if re.fullmatch(r"[A-Za-z]", name):
        return name
    return f"\\{'mathrm' if name.isascii() and name.isidentifier() else 'textrm'}{{{latex(name)}}}"


def markdown_parameter(name: str) -> str:
    """Return a parameter's name as Markdown, such as ``β<sub>1.1</sub>``."""
    stem, subscript, argument = map(markdown, _symbol(name))
    return stem + (f"<sub>{subscript}</sub>" if subscript else "") + argument


def html_parameter(name: str) -> str:
    """Return a parameter's name as HTML, such as ``β<sub>1.1</sub>``."""
    stem, subscript, argument = map(html, _symbol(name))
    return stem + (f"<sub>{subscript}</sub>" if subscript else "") + argument


def plot_parameter(name: str) -> str:
    r"""Return a parameter's name for matplotlib.

    >>> print(plot_parameter("beta_1.1"), plot_parameter("beta_$x"))
    β$_\mathregular{1.1}$ β (\$x)
    """
    stem, subscript, argument = _symbol(name)
    if not subscript:
        return plot(stem + argument)
    # Only the plainest labels go to the formula parser.
    if re.fullmatch(r"[A-Za-z0-9.]+", subscript) and stem.isalpha():
        return f"{stem}$_\\mathregular{{{subscript}}}${argument}"
    return plot(f"{stem}{argument} ({subscript})")
