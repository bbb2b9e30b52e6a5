"""Another node's messages: each is taken, or counted and dropped, and none outlives its lease.

Steps: `b` is a beat, `k` kill switches, `v` a beat of a later version, `o` one from a third node,
`t` a wait, `c` changes and `i` images. Anything else is a whole update to the streams of EUR/USD.
"""

import msgspec

from aggregator.cluster.report import Report
from book.records import SIDES
from book.spec import ViewSpec
from book.view import View
from tests.fuzz import conversations, inputs
from tests.fuzz.mutation import change_document
from tests.fuzz.watching import Watcher
from tests.support import changes
from tests.support.mesh import Mesh

SUBJECTS = {
    b"b": "fxagg.v1.beat.a",
    b"k": "fxagg.v1.switches.a",
    b"v": "fxagg.v2.beat.a",
    b"o": "fxagg.v1.beat.c",
    b"c": "fxagg.v2.changes.all.a",
    b"i": "fxagg.v2.images.b.a",
    b"u": "fxagg.v1.streams.EURUSD.a",
}
ACTIONS = {subject: action for action, subject in SUBJECTS.items()}
GUARDS = {"max_spread_bps": 50, "max_deviation_bps": 20, "pair": {"EUR/USD": {"max_age_ms": 900}}}


def change_payload(payload, chance, mutate_bytes):
    """A message of version 2 is given a good head and checksum, or it would go no further."""
    if not payload.startswith(b"\2") or len(payload) < changes.HEAD.size + 4:
        return change_document(payload, chance, mutate_bytes)
    _, process, stamp, *_ = changes.HEAD.unpack_from(payload)
    return changes.message(process, stamp, mutate_bytes(payload[changes.HEAD.size : -4]))


def _receiver(mesh, setup):
    """With an odd setup the node is a standby for the sender's feed."""
    node = mesh.node("b", guards=GUARDS if setup & 2 else {}, protocol=1 if setup & 4 else 2)
    node.member.process = "ours"
    if setup & 1:
        node.lp()
    return node


def run(data):
    setup, steps = inputs.split(data)
    mesh = Mesh()
    node = _receiver(mesh, setup)
    # The seeds echo stamps from up to this long after the start.
    node.clock.advance(650)
    watcher = Watcher(node.hub)
    for action, payload in steps:
        if action == b"t":
            node.clock.advance(100 * len(payload))
            node.work()
        else:
            node.receive(SUBJECTS.get(action, SUBJECTS[b"u"]), payload)
        node.member.outgoing(node.clock.now, mesh.max_payload)
        slots = node.member.standby
        watcher.check([replica.stream for slot in slots for replica in slot.replicas.values()])
    report = Report(node.member, lambda: None)
    msgspec.json.encode(report.status())
    list(report.collect())

    node.clock.advance(1000)
    node.work()
    views = [View(book, ViewSpec()) for book in node.market.books.values()]
    assert not any(view.rows(side) for view in views for side in SIDES)
    node.member.disconnect()
    return watcher.prices


def _overheard(setup, bodies):
    mesh = Mesh()
    receiver, sender = _receiver(mesh, setup), mesh.node("a", guards=GUARDS)
    lp = sender.lp(books=["sweepable", "single_ticket"])
    mesh.run(30)
    for body in bodies:
        lp.send(body.replace("$0", "{id}").replace("$1", lp.request_id(1)))
        mesh.run(20)
    receiver.member.disconnect()  # so that it asks for images
    mesh.run(150)
    sender.turn("lp:B", "EUR/USD", disabled=True)
    mesh.run(30)
    lp.disconnect()
    mesh.run(10)
    mesh.publish(sender, sender.member.leaving_messages(sender.clock.now, mesh.max_payload))
    ours = receiver.member.name
    return [(ACTIONS[subject], data) for subject, data in mesh.log if not subject.endswith(ours)]


def seeds():
    for setup, bodies in enumerate(conversations.PRICES.values()):
        steps = _overheard(setup, bodies)
        yield inputs.join(setup, steps)
        yield inputs.join(setup, [*steps[:-2], (b"t", b"." * 5), (b"o", steps[0][1])])
    yield inputs.join(0, [*steps[:4], (b"v", steps[0][1]), (b"t", b"." * 120)])
