import subprocess
from pathlib import Path

import pytest

from tests.support.needs import ROOT, lacking, program

NLOHMANN = Path("/usr/include/nlohmann/json.hpp")
GSON = Path("/usr/share/java/gson.jar")
# A JVM that runs for a moment gains nothing from its optimising compiler.
QUICK_JVM = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
# Without this, g++ spends a third of its time collecting garbage.
QUICK_GCC = ["-pipe", "--param=ggc-min-heapsize=1048576"]


@pytest.fixture(scope="session")
def commands(tmp_path_factory):
    """Compile both examples, side by side, and return the command that runs each."""
    for path, package in ((NLOHMANN, "nlohmann-json3-dev"), (GSON, "libgoogle-gson-java")):
        if not path.exists():
            lacking(f"the package {package}")
    folder, sources = tmp_path_factory.mktemp("examples"), ROOT / "examples"
    cpp = [program("g++"), "-std=c++17", "-Wall", "-Wextra", "-Werror", "-o", folder / "subscriber"]
    java = [program("javac"), "-Xlint:all,-path", "-Werror", "-cp", GSON, "-d", folder]
    compilers = [
        subprocess.Popen([*cpp, *QUICK_GCC, sources / "cpp" / "subscriber.cpp"]),
        subprocess.Popen(
            [*java, *(f"-J{each}" for each in QUICK_JVM), sources / "java" / "Subscriber.java"]
        ),
    ]
    assert [compiler.wait() for compiler in compilers] == [0, 0]
    return [
        [folder / "subscriber"],
        [program("java"), *QUICK_JVM, "-cp", f"{GSON}:{folder}", "Subscriber"],
    ]
