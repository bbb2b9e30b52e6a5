"""import-linter's contracts, made to see the kernel too. It reads only `.py` files by itself."""

import re
from pathlib import Path

from importlinter.contracts.acyclic_siblings import AcyclicSiblingsContract
from importlinter.contracts.layers import LayersContract

KERNEL = (".pyx", ".pxd", ".pyi")
# The formatter and cython-lint keep each import to the start of a line.
IMPORT = re.compile(r"^ *(?:from (\S+) )?c?import (\([^)]*\)|.*)", re.MULTILINE)


def add_kernel(graph, packages):
    files = [path for name in packages for path in Path(name).rglob("*.p[yx]*")]
    modules = {
        path: ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        for path in files
        if path.suffix in (".py", *KERNEL)
    }
    kernel = {module for path, module in modules.items() if path.suffix in KERNEL}
    for module in kernel:
        graph.add_module(module)
    known = set(modules.values())
    for path, module in modules.items():
        for line, imported in imports(path.read_text(), known):
            if imported != module and kernel & {module, imported}:
                graph.add_import(
                    importer=module, imported=imported, line_number=line, line_contents=str(path)
                )


def imports(source, known):
    for match in IMPORT.finditer(source):
        line = source.count("\n", 0, match.start()) + 1
        for name in re.findall(r"[\w.]+", match[2]):
            choices = (f"{match[1]}.{name}", match[1]) if match[1] else (name,)
            if imported := next((each for each in choices if each in known), None):
                yield line, imported


def seeing_the_kernel(contract):
    def check(self, graph, verbose, **options):
        add_kernel(graph, self.session_options["root_packages"])
        return contract.check(self, graph, verbose, **options)

    # A contract's fields are looked for in its own class, and not in its bases.
    fields = {name: getattr(contract, name) for name in contract._get_field_names()}
    return type(contract.__name__, (contract,), {**fields, "check": check})


Layers = seeing_the_kernel(LayersContract)
NoCycles = seeing_the_kernel(AcyclicSiblingsContract)
