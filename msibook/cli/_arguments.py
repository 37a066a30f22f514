"""The command line. A method's options, with their types and help, come from its notebook."""

import argparse
import re
import shlex
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from .._core.errors import InputError
from .._core.findings import Finding, Option
from .._core.wildcards import expanded
from ._methods import METHODS, Method
from ._notebook import Declared, load, read_options
from ._values import FORMS, GATHERED, path


class Request(NamedTuple):
    """What a command line asks for."""

    line: str
    method: Method
    options: dict[str, Declared]
    files: list[str]  # none for the example
    out: str
    overwrite: bool
    values: dict[str, Any]  # for the notebook's options

    def worded(self, text: str) -> str:
        """A finding with its options as this method's flags. Other text stays as it is."""
        return text.worded(self._typed) if isinstance(text, Finding) else text

    def _typed(self, option: Option) -> str:
        name, setting = option.name, option.setting
        if (declared := self.options.get(name)) is None:
            return str(option)  # only Python has it
        if setting is ... or setting is True:
            return _flag(name)
        if setting is False and declared.default is True:
            return _flag(f"no_{name}")
        if setting is None and declared.takes == "column":
            return f"{_flag(name)} none"
        if setting is None or setting is False:
            return f"no {_flag(name)}"
        if isinstance(setting, dict):
            setting = [f"{key}={value}" for key, value in setting.items()]
        items = setting if isinstance(setting, list | tuple) else [setting]
        return shlex.join([_flag(name), *map(str, items)])


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous with the next option.
        super().__init__(allow_abbrev=False, **options)
        # So that a region such as -0.2:0.2 is a value, not an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError.of("command.usage", cause=message, command=self.prog)


def parse(arguments: list[str]) -> Request:
    method = _method(arguments)
    options = read_options(load(method))
    parser = _method_parser(method, options)
    values = vars(parser.parse_intermixed_args(arguments[2:]))
    files, out, example, overwrite = map(values.pop, ("files", "out", "example", "overwrite"))
    if example == bool(files):
        parser.error(Finding("command.files_and_example" if example else "command.no_files"))
    if "workers" in values and "scheduler" in values:
        parser.error(Finding("command.workers_and_scheduler"))
    for name, option in options.items():
        if name in values and option.takes in GATHERED:
            try:
                values[name] = GATHERED[option.takes](values[name])
            except argparse.ArgumentTypeError as error:
                raise InputError.of(
                    "command.items", flag=_flag(name), cause=error.args[0]
                ) from None
        elif files and name not in values and "required" in option.remarks:
            parser.error(Finding("command.required", flag=_flag(name), example=method.example))
        elif files and "example" in option.remarks:
            values.setdefault(name, None)
    files = [file for name in files for file in expanded(name)]
    line = shlex.join(["msibook", *arguments])
    return Request(line, method, options, files, out, overwrite, values)


def _method(arguments: list[str]) -> Method:
    """The method that follows ``run``. If there is none, argparse gives help or an error."""
    if len(arguments) > 1 and arguments[0] == "run" and arguments[1] in METHODS:
        return METHODS[arguments[1]]
    parser = _Parser(prog="msibook", description="Run a method of the book on your own files.")
    parser.add_argument("--version", action="version", version=f"msibook {__version__}")
    run = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "run", help=f"write a report by one of the methods: {', '.join(METHODS)}"
    )
    methods = run.add_subparsers(required=True, metavar="METHOD")
    for method in METHODS.values():
        methods.add_parser(method.name, help=method.purpose)
    parser.parse_args(arguments if arguments[1:] else [*arguments, "--help"])
    parser.error(Finding("command.no_method"))


def _method_parser(method: Method, options: dict[str, Declared]) -> _Parser:
    start = f"msibook run {method.name}"
    parser = _Parser(
        prog=start,
        usage=f"{start} FILE... --out DIR [options]\n       {start} --example --out DIR",
        description=f"{method.purpose.capitalize()}.",
        epilog=f"For example: {start} {method.example} --out out",
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", type=path, default=[], help=method.files)
    add("--out", required=True, metavar="DIR", type=path, help="the folder for the results")
    add("--example", action="store_true", help="write simulated files to DIR/example and use them")
    add("--overwrite", action="store_true", help="replace an earlier result in DIR")
    groups: dict[str, Any] = {}
    for name, option in options.items():
        if name not in ("files", "out"):
            if option.section not in groups:
                groups[option.section] = parser.add_argument_group(option.section.lower())
            add = groups[option.section].add_argument
            add(_flag(name), default=argparse.SUPPRESS, help=_help(option), **_form(option))
    return parser


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _form(option: Declared) -> dict[str, Any]:
    if option.takes == "switch":
        return {"action": argparse.BooleanOptionalAction if option.default else "store_true"}
    return {"choices": option.choices} if option.choices else FORMS[option.takes]


def _help(option: Declared) -> str:
    text = option.help.replace("None", "none").replace("%", "%%")
    if "required" in option.remarks:
        return f"{text} (required)"
    if "example" in option.remarks or option.default is None or option.default is False:
        return text
    return f"{text} (default: {'yes' if option.default is True else option.default})"
