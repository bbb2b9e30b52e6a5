"""The old paths and names are the new things, cost nothing until used, and are not used here."""

import ast
import importlib
import pickle
import subprocess
import sys

import pytest

import aggregator.compat
import book.compat
import feeds.compat
from tests.support.needs import ROOT
from tests.support.rig import Rig

ALIASES = book.compat.ALIASES | feeds.compat.ALIASES | aggregator.compat.ALIASES
MOVED = {old: new for old, new in ALIASES.items() if ":" not in old}
NAMES = {old: new for old, new in ALIASES.items() if "." not in old.partition(":")[2]}
NAMES = {old: new for old, new in NAMES.items() if old not in MOVED}
STILL_PACKAGES = {old for old, new in MOVED.items() if new.startswith(f"{old}.")}


def fresh_python(script):
    return subprocess.check_output([sys.executable, "-W", "error", "-c", script], text=True).split()


def test_an_old_path_is_the_same_module():
    modules = {old for old in MOVED if not hasattr(importlib.import_module(old), "__path__")}
    assert len(modules) > 80
    for old in modules:
        assert importlib.import_module(old) is importlib.import_module(MOVED[old])
        assert sys.modules[old].__spec__.name == MOVED[old]


def test_no_old_name_is_hidden_by_a_new_use_of_it():
    assert len(NAMES) > 150
    for old, new in NAMES.items():
        (module, _, name), (home, _, new_name) = old.partition(":"), new.rpartition(":")
        now = getattr(importlib.import_module(home or MOVED.get(module, module)), new_name)
        assert getattr(importlib.import_module(module), name) is now, old


@pytest.mark.parametrize(
    "script",
    [
        "import feeds.naming; it = feeds.naming.Catalogue",
        "from feeds import naming; it = naming.Catalogue",
        "from feeds.naming import Catalogue as it",
        "from feeds.naming import *; it = Catalogue",
        "import aggregator.daemon, feeds; it = feeds.naming.Catalogue",
        "from aggregator.fix import desk; from feeds.streams import *; it = Symbology",
        "import importlib, feeds.naming as m; it = importlib.reload(m).Catalogue",
    ],
)
def test_each_way_of_importing_works_first_thing(script):
    assert fresh_python(f"{script}; print(it.__module__, it.__name__)") == [
        "feeds.reference.symbology",
        "Symbology",
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("feeds.fence.MOST_TRIES", "feeds.subscriptions.unsubscribe_barrier:MAX_TRIES"),
        ("feeds.subscriptions.LONGEST_RETRY_NS", "feeds.subscriptions.manager:MAX_RETRY_NS"),
        ("aggregator.daemon.HttpEndpoint", "aggregator.daemon.daemon:HttpEndpoint"),
        ("aggregator.commands.watch.book_message", "aggregator.commands.watch:book_message"),
    ],
)
def test_patching_an_old_name_changes_what_the_code_reads(old, new):
    module, _, name = new.partition(":")
    read_by_the_code = vars(importlib.import_module(module))
    before = read_by_the_code[name]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(old, "patched")
        assert read_by_the_code[name] == "patched"
    assert read_by_the_code[name] is before


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError, match="Bazaar"):
        from feeds.streams import Bazaar  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("aggregator.fix.handler")


def test_a_pickle_that_names_an_old_class_loads():
    from feeds.reference.symbology import VenueListing

    assert pickle.loads(b"cfeeds.naming\nListing\n.") is VenueListing


def test_an_old_attribute_is_read_and_set():
    streams = Rig().feed.streams
    assert (streams.catalogue, streams.recorder) == (streams.symbology, None)
    streams.catalogue = streams.recorder = "other"
    assert (streams.symbology, streams.recorders) == ("other", ["other"])
    streams.recorder = None
    assert streams.recorders == []


def test_a_hook_can_still_be_set_to_call_the_one_before_it():
    from aggregator.channels.hub import Hub
    from book.instrument import Instrument
    from book.market import Market

    hub = Hub(Market())
    euro, yen, pound = map(Instrument, ("EUR/USD", "USD/JPY", "GBP/USD"))
    assert not hub.may_come(euro)
    hub.expected.append(euro.__eq__)
    before = hub.may_come
    hub.may_come = lambda pair: before(pair) or pair == yen
    assert [hub.knows(pair) for pair in (euro, yen, pound)] == [True, True, False]


def test_running_the_product_loads_no_old_path_and_no_adapter():
    script = "import sys, aggregator.cli; aggregator.cli.build_parser(); print(*sys.modules)"
    loaded = set(fresh_python(script))
    assert loaded & MOVED.keys() == STILL_PACKAGES
    assert {name for name in loaded if ".compat." in name} == {"book.compat.finder"}


def old_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from {each.name for each in node.names} & MOVED.keys() - STILL_PACKAGES
        elif isinstance(node, ast.ImportFrom):
            for each in node.names:
                path = f"{node.module}.{each.name}"
                is_submodule = (ROOT / f"{path.replace('.', '/')}.py").exists()
                is_old_name = node.module in MOVED or f"{node.module}:{each.name}" in NAMES
                is_old_name |= ".compat." in path and each.name != "FINDER"
                if (is_old_name and not is_submodule) or path in MOVED.keys() - STILL_PACKAGES:
                    yield path


def test_the_project_imports_nothing_by_an_old_name():
    assert len(list(old_imports("import feeds.gate\nfrom book.merged import Book, NEVER"))) == 2
    folders = ("aggregator", "benchmarks", "book", "feeds", "tests")
    paths = [path for name in folders for path in (ROOT / name).rglob("*.py*")]
    sources = [path for path in paths if path.suffix in (".py", ".pyi")]
    sources = [path for path in sources if path.parent.name not in ("release", "compat")]
    assert len(sources) > 300
    assert {str(p): old for p in sources if (old := list(old_imports(p.read_text())))} == {}
