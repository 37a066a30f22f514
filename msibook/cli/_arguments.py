"""The command line. A method's options, defaults and help come from its notebook."""

import argparse
import math
import os
import re
from typing import Any, NoReturn

from .. import __version__
from .._core.errors import InputError
from . import _notebook
from ._methods import METHODS, Method
from ._notebook import Option


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous with the next option.
        super().__init__(allow_abbrev=False, **options)
        # So that a region such as -0.2:0.2 is a value, not an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(arguments: list[str]) -> tuple[Method, argparse.Namespace, dict[str, Any]]:
    """The method, the command's own arguments, and the values for the notebook."""
    parser = _Parser(prog="msibook", description="Run a method of the book on your own files.")
    parser.add_argument("--version", action="version", version=f"msibook {__version__}")
    run = parser.add_subparsers(dest="command", required=True, metavar="COMMAND").add_parser(
        "run", help=f"write a report by one of the methods: {', '.join(METHODS)}"
    )
    methods = run.add_subparsers(dest="method", required=True, metavar="METHOD")
    for method in METHODS.values():
        methods.add_parser(method.name, help=method.purpose)
    if len(arguments) < 2 or arguments[0] != "run" or arguments[1] not in METHODS:
        parser.parse_args(arguments if arguments[1:] else [*arguments, "--help"])
        parser.error("Give 'run', then the method")
    method = METHODS[arguments[1]]
    own = method_parser(method)
    given = vars(own.parse_intermixed_args(arguments[2:]))
    command = argparse.Namespace(
        **{k: given.pop(k) for k in ("files", "out", "example", "overwrite")}
    )
    if command.example and command.files:
        own.error("Give your files or --example, not both")
    if not command.example:
        if not command.files:
            own.error(
                "Name the input files, before any option that takes a list, or give --example"
            )
        for name in method.required:
            if name not in given:
                own.error(f"Your own files need {flag(name)}, as in: {method.example}")
        given = dict.fromkeys(method.cleared) | given
    if "workers" in given and "scheduler" in given:
        own.error("Give --workers or --scheduler, not both")
    for name in given.keys() & {"reference", "exceptions"}:
        given[name] = _merged(name, given[name])
    return method, command, given


def method_parser(method: Method) -> argparse.ArgumentParser:
    start = f"msibook run {method.name}"
    parser = _Parser(
        prog=start,
        usage=f"{start} FILE... --out DIR [options]\n       {start} --example --out DIR",
        description=f"{method.purpose.capitalize()}.",
        epilog=f"For example: {start} {method.example} --out out",
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", type=_path, default=[], help=method.files)
    add("--out", required=True, metavar="DIR", type=_path, help="the folder for the results")
    add("--example", action="store_true", help="write simulated files to DIR/example and use them")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    groups: dict[str, Any] = {}
    for option in _notebook.read_options(_notebook.load(method)):
        if option.name not in ("files", "out"):
            if option.section not in groups:
                groups[option.section] = parser.add_argument_group(option.section.lower())
            groups[option.section].add_argument(
                flag(option.name),
                default=argparse.SUPPRESS,
                help=_help(method, option),
                **_form(method, option),
            )
    return parser


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(message: str, method: Method) -> str:
    """A message of the package, with ``subject=None`` put as ``--subject none``."""
    names = "|".join(option.name for option in _notebook.read_options(_notebook.load(method)))

    def reword(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        name, value = match[1], match[2].strip("'\"")
        if value == "False":
            return flag(f"no_{name}")
        return (
            flag(name)
            + (" none" if value == "None" else "" if value == "True" else f" {value}").rstrip()
        )

    # Passed over are quoted names, which are the user's, and calls, which are Python's.
    kept = r"(?<!\w)'[^']*'|\w\([^()]*\)"
    value = r"""'[\w:-]+'|"[\w:-]+"|\w*"""
    return re.sub(rf"{kept}|(?<![\w/])({names})=({value})", reword, message)


def _help(method: Method, option: Option) -> str:
    text = _EXAMPLES.get(option.name, option.help).replace("None", "none").replace("%", "%%")
    if option.name in method.required:
        return f"{text} (required)"
    if option.name in method.cleared or option.default is None or option.default is False:
        return text
    return f"{text} (default: {'yes' if option.default is True else option.default})"


# Options that are written differently on the command line and in Python.
_EXAMPLES = {
    "reference": "the level to compare with, such as tissue=stroma; otherwise the first, sorted",
    "zeros": "what a zero means; by default learned, but censored with --variant published",
    "exceptions": "taxa from which a marker need not differ: N for all ranks, or Genus=2 Species=2",
    "exclude": "regions of ppm to leave out, such as 4.5:6",
}


def _form(method: Method, option: Option) -> dict[str, Any]:
    name, default = option.name, option.default
    many = {"nargs": "+", "action": "extend"}
    if isinstance(default, bool):
        return {"action": argparse.BooleanOptionalAction if default else "store_true"}
    if choices := method.choices.get(name):
        return {"choices": choices}
    if name in method.paths:
        return {"type": _path, "metavar": "DIR" if name == "checkpoint" else "FILE"}
    if name in method.columns:
        return {"type": _column, "metavar": "COLUMN"}
    if name in method.lists:
        return many | ({"type": _mz, "metavar": "MZ"} if name == "mz" else {"metavar": "NAME"})
    special: dict[str, dict[str, Any]] = {
        "reference": many | {"metavar": "COLUMN=LEVEL"},
        "exceptions": many | {"metavar": "RANK=N"},
        "exclude": many | {"type": _region, "metavar": "LOW:HIGH"},
        "z": {"type": lambda text: int(text) if text.removeprefix("-").isdecimal() else text},
        "outline_scale": {"nargs": "+", "type": _number, "metavar": "X"},
        "outline_offset": {"nargs": 2, "type": _number, "metavar": ("X", "Y")},
        "scheduler": {"metavar": "ADDRESS"},
    }
    kind = method.numbers.get(name, type(default))
    numbers: dict[type, dict[str, Any]]
    numbers = {int: {"type": int, "metavar": "N"}, float: {"type": _number, "metavar": "X"}}
    if name == "alpha":
        return {"type": _level, "metavar": "X"}
    return special.get(name) or numbers.get(kind, {})


def _path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return os.path.abspath(os.path.expanduser(text))


def _column(text: str) -> str | None:
    return None if text.lower() == "none" else text


def _mz(text: str) -> str:
    return _path(text) if text and os.path.isfile(_path(text)) else text


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number")


def _level(text: str) -> float:
    if not 0 < (value := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1")
    return value


def _region(text: str) -> tuple[float, ...]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"write {text!r} as LOW:HIGH, such as 4.5:6")
    return tuple(map(_number, text.split(":")))


def _merged(name: str, items: list[str]) -> Any:
    """``NAME=VALUE`` items as a dictionary; exceptions may also be one count, or one a rank."""
    if name == "exceptions":
        items = [part for item in items for part in item.split(",")]
        if all(item.isdecimal() for item in items):
            return int(items[0]) if len(items) == 1 else [int(item) for item in items]
    pairs = {}
    for item in items:
        key, _, value = item.partition("=")
        if not key or not value or (name == "exceptions" and not value.isdecimal()):
            form = "Species=2" if name == "exceptions" else "tissue=stroma"
            raise InputError(f"{flag(name)} takes items such as {form}, not {item!r}.")
        pairs[key] = int(value) if name == "exceptions" else value
    return pairs
