"""The fxagg daemon, its endpoints, its command line and its client library."""

import sys
from importlib.machinery import ModuleSpec
from typing import Any


class _LateAliasFinder:
    """Loads the table of aliases only once something other than the client library is imported."""

    def find_spec(self, name: str, *where: Any) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package != __name__ or rest.partition(".")[0] in ("", "client", "compat"):
            return None
        from aggregator.compat import FINDER

        return FINDER.find_spec(name, *where)


sys.meta_path.insert(0, _LateAliasFinder())
