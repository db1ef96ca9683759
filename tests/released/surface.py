"""All that a lab's own programs may rely on, a line for each thing. `python -m tests.released.surface` prints it."""

import ast
import inspect
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import get_type_hints

import typer.main
from msgspec.inspect import LiteralType, StructType, type_info

import dynostream
from controlroom.cli import application
from controlroom.commands.arguments import settings_of
from controlroom.web.lab import Lab
from controlroom.web.server import _application
from dynostream import formulas

MODULES = [
    "dynostream",
    *(module.name for module in pkgutil.iter_modules(formulas.__path__, "dynostream.formulas.")),
    "producers.drivers",
    "dynostream.messages",
    "dynostream.packing",
    "streams.outputs",
]


def _public_names(module):
    """Those in `__all__`. Without it, what the module defines itself, apart from type variables."""
    if hasattr(module, "__all__"):
        return module.__all__
    imports = (
        node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.Import | ast.ImportFrom)
    )
    imported = {alias.asname or alias.name for node in imports for alias in node.names}
    return [name for name in vars(module) if not name.startswith("_") and len(name) > 1 and name not in imported]


def _parameters(name, function):
    """Each with its position, and with its default if that is a plain value."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        if parameter.default is parameter.empty:
            yield f"parameter {name} {where} {parameter.name} required"
        else:
            is_plain = isinstance(parameter.default, None | int | float | str | bytes | tuple)
            yield f"parameter {name} {where} {parameter.name}" + f"={parameter.default!r}" * is_plain


def _python(name, thing):
    yield f"python {name}"
    if inspect.isfunction(thing) or inspect.ismethod(thing):
        yield from _parameters(name, thing)
    elif inspect.isclass(thing) and not issubclass(thing, Exception):
        is_protocol = getattr(thing, "_is_protocol", False)
        yield from () if is_protocol else _parameters(name, thing)
        for member in dir(thing):
            found = getattr(thing, member)
            if not member.startswith("_") and (callable(found) or isinstance(found, property)):
                yield from _python(f"{name}.{member}", found)


def commands(command=None, name="dynostream"):
    """Each command by its words."""
    command = command or typer.main.get_command(application())
    yield name, command
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def _command_line():
    for name, command in commands():
        yield f"command {name}"
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for place, argument in enumerate(arguments, 1):
            yield f"argument {name} {place}" + " required" * argument.required
        for option in (parameter for parameter in command.params if parameter not in arguments):
            for flag in option.opts:
                yield f"flag {name} {flag}" + " VALUE" * (not option.is_flag) + " required" * option.required


def _keys(kind, info, path=""):
    """Of a table that the user writes, or of a result. `*` stands for any name, or any item of a list."""
    if isinstance(info, StructType):
        for field in info.fields:
            inner = f"{path}.{field.encode_name}".lstrip(".")
            yield f"{kind} {inner}" + " required" * (field.required and kind == "test-file")
            yield from _keys(kind, field.type, inner)
    elif isinstance(info, LiteralType):
        yield from (f"{kind} {path}={value}" for value in info.values)
    for choice in getattr(info, "types", ()):
        yield from _keys(kind, choice, path)
    if item := getattr(info, "item_type", None) or getattr(info, "value_type", None):
        yield from _keys(kind, item, f"{path}.*")


def surface():
    lines = list(_command_line())
    for module in map(import_module, MODULES):
        for name in _public_names(module):
            lines += _python(f"{module.__name__}.{name}", getattr(module, name))
    routes = _application(Lab(Path("no-records")), None).router.routes()
    lines += (f"route {route.method} {route.resource.canonical}" for route in routes if route.method != "HEAD")
    lines += _keys("result", type_info(dynostream.Result))
    lines += _keys("explanation", type_info(get_type_hints(dynostream.explain)["return"]))
    lines += _keys("test-file", type_info(get_type_hints(dynostream.parse_test)["return"]))
    lines += _keys("setting", type_info(get_type_hints(settings_of)["return"]))
    return sorted(set(lines))


if __name__ == "__main__":
    print(*surface(), sep="\n")
