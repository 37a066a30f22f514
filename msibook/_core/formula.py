"""Reading a formula: which columns it names, and whether it is safe to evaluate.

Formulaic evaluates what is in parentheses or braces as Python. There ``tissue.type`` would be an
attribute and ``scale`` a function, so each column is given an alias before formulaic sees it.
"""

import ast
import keyword
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic

from .errors import InputError
from .pixels import in_any_case

# All that a formula from a file may call. book/reference/formats.md lists them too.
TRANSFORMS = (
    "C", "I", "center", "scale", "standardize", "log", "log2", "log10", "exp", "poly", "bs", "cr",
    "cc", "np.log", "np.log2", "np.log10", "np.log1p", "np.exp", "np.sqrt", "np.abs",
)  # fmt: skip
CODINGS = (
    "Treatment", "Sum", "Helmert", "Diff", "Poly", "contr.treatment", "contr.SAS", "contr.sum",
    "contr.helmert", "contr.diff", "contr.poly",
)  # fmt: skip

_TOKEN = re.compile(
    r"""
      `(?P<quoted>[^`]+)`
    | "[^"]*" | '[^']*'                                # text
    | (\d+\.?\d*|\.\d+)([eE][+-]?\d+)?(?![\w.])        # a number
    | (?P<word>\w[\w.]*) (?P<then>\s*\(|\s*=(?!=))?    # a column, a function or a keyword argument
    | (?P<open>[({]) | (?P<close>[)}])
    """,
    re.VERBOSE,
)
_ALIAS = re.compile(r"_column_\d+_")


@dataclass(frozen=True)
class Formula:
    terms: Any  # formulaic's, in aliases
    aliases: dict[str, str]  # each alias's column
    in_backticks: set[str]  # the columns that were written so

    @property
    def columns(self) -> list[str]:
        return sorted(self.aliases.values())

    def restore(self, text: str) -> str:
        """Formulaic's name for a term, or its message, with the columns' own names."""

        def column(alias: re.Match[str]) -> str:
            name = self.aliases.get(alias[0], alias[0])
            before, after = text[: alias.start()][-1:], text[alias.end() :][:1]
            alone = before in ("", ":") and after in ("", ":", "[")
            return name if alone or name not in self.in_backticks else f"`{name}`"

        return _ALIAS.sub(column, text)

    def is_plain(self) -> bool:
        """Whether it holds only columns, constants, operators, `TRANSFORMS` and `CODINGS`."""
        factors = [factor for term in self.terms for factor in term.factors]
        code = [factor.expr for factor in factors if factor.eval_method.value == "python"]
        try:
            return all(_is_plain(ast.parse(text, mode="eval").body) for text in code)
        except (SyntaxError, RecursionError):
            return False


def parse_formula(text: str, known: Iterable[Any] = ()) -> Formula:
    """``known`` are the data's columns, which settle whether a word is one. Nothing is run."""
    aliased = _with_aliases(text, list(known))
    if "|" in aliased.terms:
        raise InputError.of("formula_text.bar", text=text)
    try:
        terms: Any = formulaic.Formula(aliased.terms)
    except Exception as error:  # its parser raises even AttributeError for a stray bracket
        cause = _ALIAS.sub(lambda a: aliased.aliases.get(a[0], a[0]), first_line(error))
        kind = "formula_text.space" if "Missing operator" in cause else "formula_text.unreadable"
        raise InputError.of(kind, text=text, cause=cause) from error
    if hasattr(terms, "lhs"):
        raise InputError.of("formula_text.response", text=text)
    names = [str(term) for term in terms]
    if "1" not in names:
        raise InputError.of("formula_text.no_intercept", text=text)
    if len(names) == 1:
        raise InputError.of("formula_text.no_covariate", text=text)
    used = set(_ALIAS.findall(" ".join(names)))  # '~ a + b - b' has no use for b
    aliases = {alias: name for alias, name in aliased.aliases.items() if alias in used}
    return Formula(terms, aliases, aliased.in_backticks)


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _with_aliases(text: str, known: list[Any]) -> Formula:
    """Its ``terms`` are still text."""
    numbers: dict[str, int] = {}
    in_backticks: set[str] = set()
    brackets: list[bool] = []  # of those that are open, whether Python is inside

    def alias(name: str) -> str:
        return f"_column_{numbers.setdefault(name, len(numbers))}_"

    def replace(token: re.Match[str]) -> str:
        if token["open"]:
            brackets.append(token["open"] == "{")
        elif token["close"] and brackets:
            brackets.pop()
        elif token["quoted"]:
            in_backticks.add(token["quoted"])
            return alias(token["quoted"])
        elif token["word"]:
            name = _column_in(token["word"], token["then"] or "", any(brackets), known)
            if token[0].endswith("("):
                brackets.append(True)
            if name:
                return alias(name) + token[0].removeprefix(name)
        return token[0]

    aliased = _TOKEN.sub(replace, text)
    return Formula(aliased, {alias(name): name for name in numbers}, in_backticks)


def _column_in(word: str, then: str, in_python: bool, known: list[Any]) -> str | None:
    """The column that a word names, or with which it begins, as in ``age.mean()``."""
    root = word.partition(".")[0]
    if then.endswith("("):
        return None if root in (word, "np", "contr") else root
    if not in_python:
        return word
    if then:
        return None
    is_python = keyword.iskeyword(word) or word in CODINGS or root in ("np", "contr")
    if word in known or (not is_python and in_any_case(known, word) is not None):
        return word
    if is_python:
        return None
    return root if in_any_case(known, root) is not None else word


def _is_plain(node: ast.AST) -> bool:
    match node:
        case ast.Name() | ast.Attribute():
            return bool(_ALIAS.fullmatch(name := ast.unparse(node))) or name in CODINGS
        case ast.Constant(value=str(text)):
            return not re.search(r"""['"\\`]""", text)  # formulaic pastes it into more code
        case ast.Constant():
            return True
        case ast.Call(func=function, args=arguments, keywords=keywords):
            allowed = ast.unparse(function) in TRANSFORMS + CODINGS
            named = all(own.arg and not own.arg.startswith("_") for own in keywords)
            parts = [*arguments, *(own.value for own in keywords)]
            return allowed and named and all(map(_is_plain, parts))
        case ast.BinOp(left=left, right=right):
            # Between constants, 9**9**9 would never finish.
            endless = isinstance(node.op, ast.Pow) and not _ALIAS.search(ast.unparse(node))
            return not endless and _is_plain(left) and _is_plain(right)
        case ast.UnaryOp(operand=operand):
            return _is_plain(operand)
        case ast.Compare(left=left, comparators=others):
            return all(map(_is_plain, [left, *others]))
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return all(map(_is_plain, items))
    return False
