"""Holds messages to a stock QuickFIX dictionary, down to the order of a group's fields.

QuickFIX in C++ checks neither that order nor the values within a group, and other engines do.
"""

from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

from tests.support import needs

VERSIONS = ("4.2", "4.3", "4.4", "5.0SP2")


class Member(NamedTuple):
    required: bool
    values: frozenset
    group: dict | None


class Dictionary:
    def __init__(self, name):
        root = ElementTree.parse(needs.shared(f"quickfix/dictionaries/{name}.xml")).getroot()
        self._fields = {each.get("name"): each for each in root.iterfind("fields/field")}
        self._components = {each.get("name"): each for each in root.iterfind("components/*")}
        self._messages = {each.get("msgtype"): each for each in root.iterfind("messages/*")}
        self._bodies = {}
        self.frame = self._members(root.find("header")) | self._members(root.find("trailer"))

    def body(self, msg_type):
        if msg_type in self._messages and msg_type not in self._bodies:
            self._bodies[msg_type] = self._members(self._messages[msg_type])
        return self._bodies.get(msg_type)

    def _members(self, parent, required=True):
        members = {}
        for child in parent:
            needed = required and child.get("required") == "Y"
            if child.tag == "component":
                members |= self._members(self._components[child.get("name")], needed)
            else:
                field = self._fields[child.get("name")]
                values = frozenset(value.get("enum") for value in field)
                group = self._members(child) if child.tag == "group" else None
                members[int(field.get("number"))] = Member(needed, values, group)
        return members


dictionary = cache(Dictionary)


def check(message, version):
    """Fail unless the stock dictionary of a version allows a message; else return it."""
    application = dictionary(f"FIX{version.replace('.', '')}")
    transport = dictionary("FIXT11") if version == "5.0SP2" else application
    body = transport.body(message.type) or application.body(message.type)
    assert body, f"FIX {version} has no 35={message.type}"
    in_frame = [tag in transport.frame for tag, _ in message.fields[:-1]]
    assert in_frame == sorted(in_frame, reverse=True), f"a header field in the body of {message}"
    left = message.fields[::-1]
    _take(left, transport.frame | body, message, ordered=False)
    assert not left, f"FIX {version} does not allow tag {left[-1][0]} there in {message}"
    return message


def _take(left, members, message, ordered):
    order, seen = list(members), []
    while left and left[-1][0] in members and left[-1][0] not in seen:
        tag, value = left.pop()
        seen.append(tag)
        _, values, group = members[tag]
        assert value and (not values or value in values), f"{tag}={value} in {message}"
        for _ in range(int(value) if group else 0):
            assert left[-1][0] == next(iter(group)), f"group {tag} is short in {message}"
            _take(left, group, message, ordered=True)
    assert not ordered or seen == sorted(seen, key=order.index), f"{seen} in {message}"
    missing = [tag for tag, member in members.items() if member.required and tag not in seen]
    assert not missing, f"{missing} missing from {message}"
