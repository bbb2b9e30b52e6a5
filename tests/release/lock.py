"""Reads requirements.lock."""

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def pins(lock, python=None):
    """Return each package's version on Linux, for this Python or for one such as "3.13"."""
    machine = {"sys_platform": "linux"}
    if python:
        machine |= {"python_version": python, "python_full_version": f"{python}.0"}
    lines = (line for line in lock.splitlines() if not line.lstrip().startswith("#"))
    return {
        canonicalize_name(each.name): str(each.specifier).removeprefix("==")
        for each in map(Requirement, lines)
        if not each.marker or each.marker.evaluate(machine)
    }
