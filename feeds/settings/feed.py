"""One feed's settings: a flat table in the config, laid over a venue's preset."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec

from book.guards.limits import GuardSettings
from book.instrument import pair_name
from feeds.fix import tags
from feeds.fix.settings import SessionSettings
from feeds.runtime.address import host_and_port
from feeds.runtime.reading import (
    Name,
    SettingError,
    key_path,
    plain_settings,
    read_settings,
    suggestion,
)
from feeds.settings import request_values
from feeds.settings.dialect import Dialect
from feeds.settings.link import LinkSettings
from feeds.settings.pairs import PAIR_KEYS, PairGroup, split_pairs
from feeds.settings.presets import TomlTable, lay_over, overlay, preset_path, preset_table
from feeds.settings.requests import RequestSettings
from feeds.settings.rules import Rule
from feeds.settings.schedule import Schedule
from feeds.settings.symbol_map import check_symbol_map


class FeedSettings(msgspec.Struct, frozen=True, kw_only=True):
    """`pair_requires` has the rules for each PairGroup for which they are not `requires`."""

    name: Name
    venue: str = "generic"
    link: LinkSettings = LinkSettings()
    session: SessionSettings = SessionSettings()
    requests: RequestSettings = RequestSettings()
    dialect: Dialect = Dialect()
    guards: GuardSettings = GuardSettings()
    requires: dict[str, Rule] = {}
    pair_requires: dict[str, dict[str, Rule]] = {}

    def value(self, key: str) -> object:
        """Return a setting by its key in the config. `password` is where the password is kept."""
        if key == "password":
            return self.link.password_env or self.link.password_file
        if key == "pair":
            return {**self.guards.pair, **self.requests.pair}
        return getattr(getattr(self, PART_OF_KEY[key]), key)


_PARTS: dict[str, type[msgspec.Struct]] = {
    "link": LinkSettings,
    "session": SessionSettings,
    "requests": RequestSettings,
    "dialect": Dialect,
    "guards": GuardSettings,
}
PART_OF_KEY = {key: part for part, kind in _PARTS.items() for key in kind.__struct_fields__}
OWN_KEYS = ("name", "venue", "requires")
RULED_KEYS = [*PART_OF_KEY, "password", *request_values.NAMED]
_WRITTEN_TAGS = {
    **dict.fromkeys((tags.BODY_LENGTH, tags.CHECK_SUM, tags.MSG_TYPE), "remove it"),
    **dict.fromkeys((tags.MSG_SEQ_NUM, tags.SENDING_TIME, tags.ENCRYPT_METHOD), "remove it"),
    **dict.fromkeys((tags.MD_REQ_ID, tags.QUOTE_REQ_ID), "see request_id"),
    tags.SUBSCRIPTION_REQUEST_TYPE: "remove it",
    tags.BEGIN_STRING: "set fix_version",
    tags.SENDER_COMP_ID: "set sender_comp_id",
    tags.TARGET_COMP_ID: "set target_comp_id",
    tags.HEART_BT_INT: "set heartbeat_s",
    tags.MARKET_DEPTH: "set depth",
    tags.MD_UPDATE_TYPE: "set updates",
    tags.PASSWORD: "set password_env or password_file, which keep it out of the config",
}


def read_feed(
    table: TomlTable, presets: Mapping[str, TomlTable] | None = None, path: str = ""
) -> FeedSettings:
    """Read a `[[feed]]` table. `check_runnable` says whether it has all that a session needs."""
    venue = table.get("venue", "generic")
    preset = preset_table(venue, presets or {}, path)
    if "when" in table:
        raise SettingError(key_path(path, "when"), "is only for presets; set the keys directly")
    if venue in (presets or {}):
        check_preset(venue, presets or {})
    return _read_over(preset, table, path, preset_path(venue))


def plain_feed(feed: FeedSettings) -> dict[str, Any]:
    """Return a table from which `read_feed` gives the same settings, less the venue's rules."""
    table: dict[str, Any] = {"name": feed.name}
    for part in _PARTS:
        table = overlay(table, plain_settings(getattr(feed, part)))
    return table


def check_preset(name: str, presets: Mapping[str, TomlTable]) -> None:
    """Raise SettingError for a mistake in one of the user's presets, naming it and not a feed."""
    preset, path = preset_table(name, presets), preset_path(name)
    if "name" in preset:
        raise SettingError(key_path(path, "name"), "belongs in a [[feed]]; remove it")
    cases = preset.pop("when")
    _read_flat(preset | {"name": "preset"}, path)
    for case in cases:
        _conditions(case, path)
        settings = {key: value for key, value in case.items() if key != "if"}
        _read_flat(overlay(preset, settings) | {"name": "preset"}, key_path(path, "when"))


def _read_over(preset: TomlTable, table: TomlTable, path: str, origin: str) -> FeedSettings:
    flat = lay_over(preset, table, path)
    cases = flat.pop("when")
    feed = _read_flat(flat, path)
    own = {key: value for key, value in table.items() if key != "unset"}
    conditions = [_conditions(case, origin) for case in cases]

    def table_for(groups: Sequence[PairGroup]) -> dict[str, Any]:
        chosen = flat
        for case, rules in zip(cases, conditions, strict=True):
            if all(_holds(feed, groups, key, rule) for key, rule in rules.items()):
                chosen = overlay(chosen, {key: value for key, value in case.items() if key != "if"})
        return flat if chosen is flat else overlay(chosen, own)

    if not cases:
        return feed
    whole = table_for(feed.requests.pair_groups())
    final = feed if whole is flat else _read_flat(whole, path)
    # What a venue insists on for currencies, or for one book, must not bind a pair that is neither.
    pair_requires = {}
    for group in final.requests.pair_groups() if final.requests.pair else ():
        if group.instruments:
            before = PairGroup(
                group.name, feed.requests.wants(group.instruments[0]), group.instruments
            )
            if (rules := table_for([before]).get("requires", {})) != whole.get("requires", {}):
                place = key_path(path, "requires")
                pair_requires[group.name] = read_settings(rules, dict[str, Rule], place)
    return msgspec.structs.replace(final, pair_requires=pair_requires)


def _conditions(case: TomlTable, origin: str) -> dict[str, Rule]:
    path = key_path(origin, "when.if")
    if "if" not in case:
        raise SettingError(path, "missing; add one like if = { depth = { one_of = [1] } }")
    rules = read_settings(case["if"], dict[str, Rule], path)
    _check_ruled_keys(rules, path)
    return rules


def _holds(feed: FeedSettings, groups: Sequence[PairGroup], key: str, rule: Rule) -> bool:
    if not request_values.is_request_key(key):
        return rule.allows(_value_for(feed, groups, key))
    found = request_values.request_values(feed.requests, key, groups)
    return found is not None and rule.for_text().allows([value for _, value in found])


def _value_for(feed: FeedSettings, groups: Sequence[PairGroup], key: str) -> object:
    """Return a setting, or if pairs can have their own, all the values that these groups have."""
    if key == "default_size":
        sizes = (group.wants.default_size or feed.dialect.default_size for group in groups)
        return [size for size in sizes if size]
    if key in PAIR_KEYS:
        return [value for group in groups for value in getattr(group.wants, key)]
    return feed.value(key)


def _check_ruled_keys(rules: Mapping[str, Rule], path: str) -> None:
    plain = {key: rule for key, rule in rules.items() if not request_values.is_request_key(key)}
    _check_keys(plain, RULED_KEYS, path)


def _read_flat(flat: TomlTable, path: str) -> FeedSettings:
    _check_keys(flat, [*PART_OF_KEY, *OWN_KEYS], path)
    tables = {
        part: {k: v for k, v in flat.items() if PART_OF_KEY.get(k) == part} for part in _PARTS
    }
    pairs = split_pairs(flat.get("pair", {}), key_path(path, "pair"))
    tables["requests"]["pair"], tables["guards"]["pair"] = pairs
    parts = {part: read_settings(tables[part], kind, path) for part, kind in _PARTS.items()}
    feed = read_settings({key: flat[key] for key in OWN_KEYS if key in flat}, FeedSettings, path)
    _check_ruled_keys(feed.requires, key_path(path, "requires"))
    return msgspec.structs.replace(feed, **parts)


def _check_keys(table: TomlTable, known: list[str], path: str) -> None:
    for key in table:
        if key not in known:
            raise SettingError(key_path(path, key), f"unknown key; {suggestion(key, known)}")


def check_runnable(feed: FeedSettings, path: str = "", *, subscribing: bool = True) -> None:
    """Raise SettingError unless the feed could connect and subscribe. Reads its secrets."""
    if not subscribing:
        feed = msgspec.structs.replace(
            feed, requests=msgspec.structs.replace(feed.requests, symbols=())
        )
    link, requests = feed.link, feed.requests
    required = {
        "connect": (link.connect, '["host:port"]'),
        "sender_comp_id": (feed.session.sender_comp_id, '"YOUR_ID"'),
        "target_comp_id": (feed.session.target_comp_id, '"THEIR_ID"'),
        "symbols": (requests.symbols or not subscribing, '["EUR/USD"]'),
    }
    try:
        for key, (value, example) in required.items():
            if not value:
                raise SettingError(key, f"missing; add {key} = {example}")
        for address in link.connect:
            try:
                host_and_port(address)
            except ValueError as error:
                raise SettingError("connect", str(error)) from None
        for instrument in requests.instruments():
            known = requests.resolve_symbols or requests.is_mapped(instrument)
            if not known and not pair_name(instrument.symbol):
                fix = "write it like EUR/USD, or give its venue name in symbol_map"
                raise SettingError("symbols", f'"{instrument.symbol}" is not a pair; {fix}')
        _check_extra_fields(feed)
        check_symbol_map(requests)
        if broken := next(broken_rules(feed, warn=False), None):
            raise broken
        if link.credentials == "user_request" and not link.username:
            raise SettingError(
                "username", 'missing, and a UserRequest needs it; add username = "..."'
            )
        Schedule.parse(link.schedule, link.timezone)
        link.password()
        link.tls_context()
    except SettingError as error:
        raise SettingError(key_path(path, error.key), error.problem) from None


def _check_extra_fields(feed: FeedSettings) -> None:
    requests = feed.requests
    tables = {
        "logon_fields": [feed.link.logon_fields],
        "header_fields": [feed.session.header_fields],
        "request_fields": [requests.request_fields],
        "instrument_fields": [requests.instrument_fields],
        "symbol_fields": list(requests.symbol_fields.values()),
        "book_request_fields": list(requests.book_request_fields.values()),
        "book_instrument_fields": list(requests.book_instrument_fields.values()),
    }
    for key, each in tables.items():
        for tag in (tag for fields in each for tag in fields if tag in _WRITTEN_TAGS):
            problem = f"fxagg writes {tags.describe(tag)} itself; {_WRITTEN_TAGS[tag]}"
            raise SettingError(key, problem)


def broken_rules(feed: FeedSettings, *, warn: bool) -> Iterator[SettingError]:
    """Yield what is wrong by the rules in `requires` that only `warn`, or by the others."""
    told = set()
    for group in feed.requests.pair_groups():
        for key, rule in feed.pair_requires.get(group.name, feed.requires).items():
            if rule.warn != warn:
                continue
            check = _request_fault if request_values.is_request_key(key) else _setting_fault
            if (fault := check(feed, group, key, rule)) and fault not in told:
                told.add(fault)
                setting, what, fix = fault
                why = f", as {rule.why}" if rule.why else ""
                problem = f'venue "{feed.venue}" needs {what} to be {rule}{why}; {fix}'
                yield SettingError(setting, problem)


def _request_fault(
    feed: FeedSettings, group: PairGroup, key: str, rule: Rule
) -> tuple[str, str, str] | None:
    """Return the setting at fault, what the rule is about, and the fix."""
    found = request_values.request_values(feed.requests, key, [group])
    what = request_values.subject(key)
    if found == [] and rule.set:
        fix = f"add it for {group.name}" if group.name else "add it"
        return request_values.fields_key(key), what, fix
    for setting, value in found or ():
        if not rule.for_text().allows(value):
            return setting, what, f'change or remove "{value}"'
    return None


def _setting_fault(
    feed: FeedSettings, group: PairGroup, key: str, rule: Rule
) -> tuple[str, str, str] | None:
    value = _value_for(feed, [group], key)
    if lacking := rule.uncovered(value, group.instruments):
        fix = f'add {key} = {{ "{lacking[0]}" = ... }}'
    elif rule.allows(value):
        return None
    elif key == "password":
        fix = f"{'add' if rule.set else 'remove'} password_env or password_file"
    elif rule.one_of or rule.at_least is not None:
        example = rule.at_least if rule.at_least is not None else rule.one_of[0]
        fix = f"set {key} = {json.dumps(example)}"
    elif isinstance(value, bool):
        fix = f"set {key} = {json.dumps(rule.set)}"
    elif value and rule.set is not False:
        fix = "change it"
    else:
        fix = f'add {key} = "..."' if rule.set else "remove it"
    return group.wants.setting(key), "this", fix
