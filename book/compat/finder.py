"""Makes a package's table of aliases work. A row is what was released, then what it is now:

    "feeds.fence": "feeds.subscriptions.unsubscribe_barrier"     a module that moved
    "feeds.fence:Fence": "UnsubscribeBarrier"                    a name in that module
    "feeds.fence:Fence.is_up": "is_pending"                      a member of that class
    "book.merged:Lp": "book.lp:Lp"                               a name that is elsewhere now

A member that is elsewhere is a property among the adapters. An old path gives the very module that
the new one does, so classes are the same and a patched constant takes effect. A row imports nothing
until a program asks for it.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import FunctionType, ModuleType
from typing import Any

_moved: dict[str, str] = {}
# Each of these two is keyed by the module's present name, then by the old name.
_names: dict[str, dict[str, str]] = {}
_members: dict[str, dict[str, str]] = {}


class AliasFinder:
    """For `sys.meta_path`. It gives old paths their modules, and modules their old names."""

    def __init__(self, table: Mapping[str, str]) -> None:
        self._moved = {old: new for old, new in table.items() if ":" not in old}
        self._parents = {old.rpartition(".")[0] for old in self._moved}
        _moved.update(self._moved)
        self._amended = self._parents | set(filter(_became_a_package, self._moved))
        self._finding: set[str] = set()
        for old, new in table.items():
            module, _, name = old.partition(":")
            if name:
                home = self._moved.get(module, module)
                (_members if "." in name else _names).setdefault(home, {})[name] = new
                self._amended.add(home)
        for loaded in self._amended & sys.modules.keys():
            _amend(sys.modules[loaded])

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        loader: Any
        if name in self._moved and not _became_a_package(name):
            # An old package is an empty one, as its modules need not have stayed together.
            is_package = name in self._parents
            loader = _Loader(None, _amend if is_package else _replace)
            return ModuleSpec(name, loader, is_package=is_package)
        if name not in self._amended or name in self._finding:
            return None
        # Python holds its import lock around this call, so no other thread sees `_finding`.
        self._finding.add(name)
        try:
            specs = (finder.find_spec(name, path, target) for finder in sys.meta_path)
            spec = next(filter(None, specs), None)
        finally:
            self._finding.remove(name)
        if spec:
            loader = _Loader(spec.loader, _amend)
            spec.loader = loader
        return spec


class _Loader:
    """Loads a module with its real loader, if it has one, and then calls `finish`."""

    def __init__(self, real: Any, finish: Callable[[ModuleType], None]) -> None:
        self._real = real
        self._finish = finish

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def create_module(self, spec: ModuleSpec) -> Any:
        return self._real and self._real.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        if self._real and module.__spec__:
            module.__loader__ = module.__spec__.loader = self._real
            self._real.exec_module(module)
        self._finish(module)


class _AliasedModule(ModuleType):
    """Each such module has a subclass of its own, with a property for each old name."""

    def __getattr__(self, name: str) -> Any:
        if self._forward_inwards(name):
            return getattr(self, name)
        if f"{self.__name__}.{name}" in _moved:
            return import_module(f"{self.__name__}.{name}")
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        self._forward_inwards(name)
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        names = {*vars(self), *_names.get(self.__name__, ())}
        if _became_a_package(self.__name__):
            names.update(dir(import_module(_moved[self.__name__])))
        return list(names)

    def _forward(self, old: str, module: str, new: str) -> None:
        forwarded = property(
            lambda _: getattr(import_module(module), new),
            lambda _, value: setattr(import_module(module), new, value),
            lambda _: delattr(import_module(module), new),
        )
        setattr(type(self), old, forwarded)

    def _forward_inwards(self, name: str) -> bool:
        """A module that became a package has the names of the one in it that took its code."""
        package = self.__name__
        if not _became_a_package(package) or name.startswith("__") or not name.isidentifier():
            return False
        if find_spec(f"{package}.{name}") or not hasattr(import_module(_moved[package]), name):
            return False
        self._forward(name, _moved[package], name)
        return True


def _became_a_package(module: str) -> bool:
    return _moved.get(module, "").startswith(f"{module}.")


def _replace(stand_in: ModuleType) -> None:
    sys.modules[stand_in.__name__] = import_module(_moved[stand_in.__name__])


def _amend(module: Any) -> None:
    module.__class__ = type("module", (_AliasedModule,), {})
    for old, new in _names.get(module.__name__, {}).items():
        home, _, name = new.rpartition(":")
        # A module that imports a name from its new place goes on reading its own copy.
        if old not in vars(module):
            module._forward(old, home or module.__name__, name)
    for old, new in _members.get(module.__name__, {}).items():
        class_name, _, member = old.partition(".")
        cls = getattr(module, class_name)
        setattr(cls, member, _member(cls, new))


def _member(cls: type, new: str) -> object:
    module, _, name = new.rpartition(":")
    if module:
        return property(
            lambda self: getattr(import_module(module), name).fget(self),
            lambda self, value: getattr(import_module(module), name).fset(self, value),
        )
    if isinstance(method := getattr(cls, name, None), FunctionType):
        return method
    return property(
        lambda self: getattr(self, name), lambda self, value: setattr(self, name, value)
    )
