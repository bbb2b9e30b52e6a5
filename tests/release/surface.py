"""Lists the names that the packages offer. `python -m tests.release.surface` prints them."""

import ast
import importlib
import inspect
import re
import sys
from functools import cache
from pathlib import Path

from tests.support.needs import ROOT

PACKAGES = ("book", "feeds", "aggregator")
_ASSIGNED = re.compile(r"^(?:def |cpdef |cdef class |cpdef enum )(\w+)|^(\w+) = ", re.MULTILINE)
_PROTOCOLS = {"__iter__", "__next__", "__aiter__", "__anext__", "__len__", "__contains__"}
_PROTOCOLS |= {"__enter__", "__exit__", "__aenter__", "__aexit__", "__call__"}
Parameter = inspect.Parameter


def surface():
    """Yield `module`, `module:name` and `module:Class.member`, with arguments if it is called."""
    for package in PACKAGES:
        for path in sorted((ROOT / package).rglob("*")):
            if path.suffix in (".py", ".pyx") and path.stem != "__main__":
                parts = path.relative_to(ROOT).with_suffix("").parts
                yield from _of_module(".".join(parts).removesuffix(".__init__"), path)


def _of_module(name, path):
    module = importlib.import_module(name)
    yield name
    for each in dict.fromkeys([*_defined(path), *vars(module).get("__all__", ())]):
        if each.startswith("_"):
            continue
        value = getattr(module, each)
        is_ours = str(getattr(value, "__module__", "")).startswith(PACKAGES)
        yield f"{name}:{each}{arguments(value) if is_ours else ''}"
        if inspect.isclass(value) and value.__module__ == name:
            for member in sorted(members(value)):
                yield f"{name}:{each}.{member}{arguments(getattr(value, member, None))}"


def _defined(path):
    if path.suffix == ".pyx":
        stub = path.with_suffix(".pyi")
        names = ["".join(match) for match in _ASSIGNED.findall(path.read_text())]
        return [*(_defined(stub) if stub.exists() else ()), *names]
    names = []
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            names += (each.id for each in _stores(target, ast.Name))
    return names


def _stores(tree, kind):
    return (n for n in ast.walk(tree) if isinstance(n, kind) and isinstance(n.ctx, ast.Store))


@cache
def members(cls):
    """Return a class's public methods and attributes, with those that only an instance has."""
    names = set()
    for each in cls.__mro__:
        if each.__module__.startswith(PACKAGES):
            names |= {*vars(each), *inspect.get_annotations(each), *_set_on_self(each)}
    return {name for name in names if not name.startswith("_") or name in _PROTOCOLS}


def _set_on_self(cls):
    classes = _classes_in(sys.modules[cls.__module__].__file__)
    stores = _stores(classes[cls.__name__], ast.Attribute) if cls.__name__ in classes else ()
    return (each.attr for each in stores if getattr(each.value, "id", "") == "self")


@cache
def _classes_in(file):
    nodes = ast.parse(Path(file).read_text()).body if file.endswith(".py") else ()
    return {node.name: node for node in nodes if isinstance(node, ast.ClassDef)}


def arguments(value):
    """Spell what a function or class takes, as `(a, b=1, *, c=...)`; nothing for other values."""
    if inspect.isclass(value) and (compiled := _compiled_arguments(value)) is not None:
        return f"({compiled})"
    if not (inspect.isclass(value) or inspect.isroutine(value)) or hasattr(value, "__members__"):
        return ""
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return ""
    plain = [p.replace(annotation=p.empty, default=_default(p.default)) for p in parameters]
    spelled = str(inspect.Signature(plain)).replace("Ellipsis", "...")
    return f"{spelled} async" if inspect.iscoroutinefunction(value) else spelled


def _default(value):
    simple = value is None or value is Parameter.empty or type(value) in (bool, int, str)
    return value if simple and "," not in repr(value) else ...


def _compiled_arguments(cls):
    """A compiled class has no signature to inspect, so this reads its source."""
    source = ROOT / f"{cls.__module__.replace('.', '/')}.pyx"
    body = rf"^cdef class {cls.__name__}\b(?:(?!^\S).)*?def __c?init__\((.*?)\):"
    found = source.exists() and re.search(body, source.read_text(), re.MULTILINE | re.DOTALL)
    if not found:
        return None
    typed = (each.replace(" not None", "").split() for each in found[1].split(",")[1:])
    return ", ".join(words[-1] for words in typed if words)


def command_arguments():
    """Yield each command's arguments: a flag or a position, and the values that it takes."""
    from aggregator.cli import build_parser

    parser = build_parser()
    (commands,) = parser._subparsers._group_actions
    for name, each in {"": parser, **commands.choices}.items():
        positions = (f"#{n}" for n in range(1, 100))
        for action in each._actions:
            if action is not commands:
                count = {None: "one", 0: "none"}.get(action.nargs, action.nargs)
                for flag in action.option_strings or [next(positions)]:
                    words = " ".join(filter(None, ("fxagg", name, flag)))
                    yield f"{words} takes {count}{', required' * action.required}"
                    yield from (f"{words} can be {choice}" for choice in action.choices or ())


if __name__ == "__main__":
    print(*(command_arguments() if sys.argv[1:] == ["commands"] else surface()), sep="\n")
