"""Any letter or symbol as LaTeX that pdfLaTeX compiles with no package."""

# ruff: noqa: RUF001

import re
import unicodedata

from pylatexenc.latexencode import unicode_to_latex

# A character is itself where the engine or the preamble knows it, and otherwise its stand-in.
STAND_IN = r"\rodchar"
STAND_IN_DEFINITION = (
    r"\providecommand{\rodchar}[2]{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}"
)


def _formula(symbol: str) -> str:
    command = unicode_to_latex(symbol)
    inside = re.fullmatch(r"\\ensuremath\{(.*)\}", command)
    return inside[1] if inside else rf"\mbox{{{command}}}"


# Of the symbols that pylatexenc knows, those whose commands need no package.
_GREEK = "αβγδεζηθικλμνξοπρςστυφχψω"
_SIGNS = "≤≥≠≈∼≃≅≡≪≫∝−∓∞∂∇∆∑∏∫√⋅∙∘∗⋆∣∈∉⊂⊃⊆⊇∩∪∧∨∀∃⊥∥⊕⊗←→↑↓↔⇐⇒⇔⟨⟩⋯ℓϵϑϕϱ"
_MATH = {symbol: _formula(symbol) for symbol in _GREEK + _GREEK.upper() + _SIGNS}
_MATH |= {symbol: _MATH[alike] for symbol, alike in zip("⩽≦⩾≧", "≤≤≥≥", strict=True)}
_MATH |= {"∅": r"\emptyset", "✓": r"\surd", "\N{PRIME}": "'", "\N{DOUBLE PRIME}": "''"}

_TEXT = {symbol: unicode_to_latex(symbol) for symbol in "&%$#_{}"}
# At the start of a row, these would be read as options of the line break before it.
_TEXT |= {symbol: f"{{{symbol}}}" for symbol in "[]*"}
_NAMES = ["backslash", "asciicircum", "asciitilde", "less", "greater", "bar", "asciigrave"]
_TEXT |= {symbol: rf"\text{name}{{}}" for symbol, name in zip("\\^~<>|`", _NAMES, strict=True)}
_TEXT |= dict.fromkeys("\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "{-}")
_TEXT |= dict.fromkeys("\N{FRACTION SLASH}\N{DIVISION SLASH}", "/")
_TEXT |= {"\N{MODIFIER LETTER APOSTROPHE}": "{'}", "\N{NO-BREAK SPACE}": "~"}
# The default font encoding lacks these, and T1 needs no package.
_IN_T1 = r"{\fontencoding{T1}\selectfont %s}"
_TEXT |= {symbol: _IN_T1 % symbol for symbol in "«»‹›‚„ÐðÞþĐđŊŋ˛‰‱"}
_TEXT['"'] = _IN_T1 % r"\textquotedbl"
_KNOWN = re.compile("[ -~¡-¬®-±´-¸º-ĥĨ-ķĹ-ľŁ-ňŌ-ťŨ-ž–—‘’“”†‡•…€™]")

_OGONEK = "\N{COMBINING OGONEK}"
_ACCENTS = {  # in text, and in mathematics
    "\N{COMBINING GRAVE ACCENT}": ("`", "grave"),
    "\N{COMBINING ACUTE ACCENT}": ("'", "acute"),
    "\N{COMBINING CIRCUMFLEX ACCENT}": ("^", "hat"),
    "\N{COMBINING TILDE}": ("~", "tilde"),
    "\N{COMBINING MACRON}": ("=", "bar"),
    "\N{COMBINING OVERLINE}": ("=", "bar"),
    "\N{COMBINING BREVE}": ("u", "breve"),
    "\N{COMBINING DOT ABOVE}": (".", "dot"),
    "\N{COMBINING DIAERESIS}": ('"', "ddot"),
    "\N{COMBINING CARON}": ("v", "check"),
    "\N{COMBINING RING ABOVE}": ("r", ""),
    "\N{COMBINING DOUBLE ACUTE ACCENT}": ("H", ""),
    "\N{COMBINING DOT BELOW}": ("d", ""),
    "\N{COMBINING CEDILLA}": ("c", ""),
    "\N{COMBINING MACRON BELOW}": ("b", ""),
    _OGONEK: ("k", ""),
}


def shown(text: str) -> str:
    """About what pdfLaTeX prints, for measuring it."""
    return "".join(c if _drawn(c) is not None else _code_point(c) for c in text)


def _code_point(symbol: str) -> str:
    return f"[U+{ord(symbol):04X}]"


def escaped(letter: str, *, stand_ins: bool) -> str:
    """One character with its accents. Without `stand_ins`, what cannot be drawn is left as is."""
    drawn = _drawn(letter)
    if drawn is None and len(letter) > 1:
        return "".join(escaped(part, stand_ins=stand_ins) for part in letter)
    if drawn is None:
        invisible = unicodedata.category(letter) == "Cf" or "\ufe00" <= letter <= "\ufe0f"
        drawn = "" if invisible else rf"{{{_code_point(letter)}}}\allowbreak{{}}"
    elif len(letter) > 1 or letter in _MATH or not _needs_stand_in(letter):
        return drawn
    return f"{STAND_IN}{{{letter}}}{{{drawn}}}" if stand_ins else letter


def _needs_stand_in(symbol: str) -> bool:
    """Whether our drawing is only an imitation, which a fuller font would better."""
    parts = unicodedata.normalize("NFD", symbol)
    is_exact = symbol in _TEXT or _KNOWN.match(symbol) or _OGONEK in parts
    return not is_exact and not unicodedata.decomposition(symbol).startswith(("<sub>", "<super>"))


def _drawn(letter: str) -> str | None:
    """A letter with its accents in LaTeX's own fonts, if they can show it."""
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter in _TEXT:
        return _TEXT[letter]
    if _KNOWN.fullmatch(letter) and _OGONEK not in marks:
        return letter
    if base in _MATH or letter in _MATH:
        formula, marks = (_MATH[letter], []) if letter in _MATH else (_MATH[base], marks)
        for mark in marks:
            if not (command := _ACCENTS.get(mark, ("", ""))[1]):
                return None
            formula = rf"\{command}{{{formula}}}"
        return f"${formula}$"
    if marks:
        if not (base.isascii() and base.isalpha() and set(marks) <= _ACCENTS.keys()):
            return None
        for mark in marks:
            base = rf"\{_ACCENTS[mark][0]}{{{base}}}"
        return _IN_T1 % base if _OGONEK in marks else base
    return _compatible(letter)


def _compatible(symbol: str) -> str | None:
    """Subscripts, superscripts, fractions, units and wide forms, from their plain characters."""
    plain = unicodedata.normalize("NFKC", symbol)
    parts = [None] if plain == symbol else [_drawn(part) for part in plain]
    if None in parts:
        return None
    text, kind = "".join(map(str, parts)), unicodedata.decomposition(symbol).split(" ")[0]
    command = {"<sub>": "textsubscript", "<super>": "textsuperscript"}.get(kind)
    return rf"\{command}{{{text}}}" if command else text
