"""The form of every target's input: a byte that picks a setup, then steps.

A step is a byte that says what to do, and a payload.
"""

BETWEEN = b"\xc1\n\xc1"


def join(setup, steps):
    return bytes([setup]) + BETWEEN.join(action + payload for action, payload in steps)


def split(data):
    return data[0] if data else 0, [(step[:1], step[1:]) for step in data[1:].split(BETWEEN)]


def pick(choices, number):
    return choices[number % len(choices)]
