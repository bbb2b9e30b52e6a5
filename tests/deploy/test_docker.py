"""The Docker recipe, as far as its files tell. No engine builds or runs it here."""

import re
import shlex
import tomllib

from tests.deploy.installation import EXAMPLE, MANUAL
from tests.support.needs import ROOT

DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", "")
LET_IN = re.findall(r"(?m)^!(.*)", (ROOT / "deploy" / "Dockerfile.dockerignore").read_text())
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def instruction(name):
    return re.findall(rf"(?m)^{name} (.*)", DOCKERFILE)[-1]


def in_manual(command):
    return shlex.split(re.search(rf"(?m)^{command} .*", MANUAL.replace("\\\n", ""))[0], True)


def after(flag, words):
    return [words[at + 1] for at, word in enumerate(words) if word == flag]


def test_the_signal_of_a_reload_is_not_taken_for_a_stop():
    assert instruction("STOPSIGNAL") == "SIGTERM"
    assert after("--signal", in_manual("docker kill")) == ["HUP"]


def test_the_configs_folder_is_mounted_and_never_a_file_in_it():
    """A mounted file stays the old one when an editor replaces it."""
    mounts = [each.split(":")[1] for each in after("-v", in_manual("docker run"))]
    assert mounts == ["/etc/fxagg", tomllib.loads(EXAMPLE)["server"]["state_dir"]]
    assert '"/etc/fxagg/fxagg.toml"' in instruction("CMD")


def test_the_manual_gives_the_secrets_to_the_images_user():
    assert in_manual("chown")[:4] == ["chown", "-R", instruction("USER"), "/etc/fxagg"]


def test_the_build_installs_the_locked_extras_and_is_told_its_commit():
    build = DOCKERFILE.split("\nFROM ")[1]
    words = shlex.split(re.search(r"(?m)^ARG FXAGG_COMMIT\nRUN (.*)", build)[1])
    assert after("FXAGG_COMMIT=$FXAGG_COMMIT", words) == ["/opt/fxagg/bin/pip"]
    assert after("--build-arg", in_manual("docker build"))[0].startswith("FXAGG_COMMIT=")
    extras = set(re.fullmatch(r"\.\[(.*)\]", words[-1])[1].split(","))
    assert {"cluster", "history"} <= extras <= set(PROJECT["optional-dependencies"])
    [lock] = after("-c", words)
    assert {lock, PROJECT["readme"]} <= set(LET_IN)
    assert [name for name in LET_IN if not (ROOT / name).exists()] == []
