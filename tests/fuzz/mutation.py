"""Changes one field of a payload and keeps its form, which a change of bytes seldom does."""

import copy

import msgspec

from feeds.fix import tags
from tests.fuzz import inputs

TAGS = sorted({tag for tag in vars(tags).values() if type(tag) is int})
NUMBERS = [
    *(0, 1, 2, 3, 255, 256, 10_000, 20261229, 99999999, 10**9, 9 * 10**18, -1, -(2**63)),
    *(2**bits - less for bits in (15, 16, 31, 32, 62, 63) for less in (0, 1)),
    2**64 - 1,
]
TEXTS = [
    *("", " ", "0", "1", "2", "4", "-1", "Y", "N", "B", "J", "*", "a:b", "a@b", "[N/A]", "[/b]"),
    *("1.085", "0.0000000005", "9223372036.854775807", "90000000000", "9" * 30, "1e400", "1E-7"),
    *("NaN", "sNaN", "Infinity", "5m", "EUR/USD", "USDJPY", "EUR/USD@1M", "M1", "FXFWD", "FXSWAP"),
    *("20261229", "99991231", "20261225-10:00:01", "99991231-23:59:60.999999999", "x" * 300),
    *("00010101-00:00:00", "22620411-23:47:16.854775807", '\u00e9\x1b"\\\0', "\u00b2", "\u0661"),
]
VALUES = [*NUMBERS, *TEXTS, None, True, False, 0.5, [], {}]


def mutate(data, chance, mutate_bytes, change_payload):
    setup, steps = inputs.split(data)
    index = chance.randrange(len(steps))
    action, payload = steps[index]
    roll = chance.random()
    if roll < 0.04:
        setup = chance.randrange(256)
    elif roll < 0.1:
        steps.insert(chance.randrange(len(steps) + 1), steps[index])
    elif roll < 0.14:
        del steps[index]
    else:
        steps[index] = action, change_payload(payload, chance, mutate_bytes)
    return inputs.join(setup, steps)


def change_fix(payload, chance, mutate_bytes):
    fields = payload.split(b"\x01")
    index = chance.randrange(len(fields))
    tag, _, value = fields[index].partition(b"=")
    other = str(chance.choice(chance.choice([TEXTS, TEXTS, NUMBERS]))).encode()
    match chance.randrange(6):
        case 0:
            del fields[index]
        case 1:
            fields.insert(index + 1, b"%d=%b" % (chance.choice(TAGS), other))
        case 2:
            start = chance.randrange(len(fields))
            fields[index:index] = fields[start : start + chance.randint(1, 6)]
        case 3:
            fields[index] = b"%b=%b" % (tag, other)
        case _:
            fields[index] = b"%b=%b" % (tag, mutate_bytes(value))
    return b"\x01".join(fields)


def change_document(payload, chance, mutate_bytes):
    """Change one value in JSON or MessagePack."""
    form = msgspec.json if payload.startswith(b"{") else msgspec.msgpack
    try:
        form.decode(payload, type=msgspec.Raw)
        root = [form.decode(payload)]
        places = list(_places(root))
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError, OverflowError):
        return mutate_bytes(payload)
    holder, key = chance.choice(places)
    value, roll = holder[key], chance.random()
    if roll < 0.1 and holder is not root:
        del holder[key]
    elif roll < 0.2 and isinstance(holder, list):
        holder.insert(key, value)
    elif roll < 0.2:
        holder[chance.choice(TEXTS)] = holder.pop(key)
    elif roll < 0.3:
        other, other_key = chance.choice(places)
        holder[key] = copy.deepcopy(other[other_key])
    else:
        holder[key] = _like(value, chance, mutate_bytes) if roll < 0.9 else chance.choice(VALUES)
    try:
        return form.encode(root[0])
    except (TypeError, OverflowError):
        return payload


def _like(value, chance, mutate_bytes):
    match value:
        case bool():
            return not value
        case int():
            return chance.choice([chance.choice(NUMBERS), value + chance.randint(-2, 2)])
        case str() if chance.random() < 0.5:
            return chance.choice(TEXTS)
        case str():
            return mutate_bytes(value.encode()).decode(errors="ignore")
        case bytes():
            return change_fix(value, chance, mutate_bytes)
    return chance.choice(VALUES)


def _places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _places(value)
