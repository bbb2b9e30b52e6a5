"""The rules of `stale` and `frozen`: who must be held by now, and who may be."""

from collections import defaultdict

from tests.simulation.loop import MS
from tests.support.model import crosses


class TimedGuards:
    """A hold can outlast a reload, so an LP may be held by any limit that has been in force."""

    def __init__(self, world):
        self._world, self._loop = world, world.loop
        self._crossed_by = defaultdict(set)

    def on_progress(self, venue, priced):
        """Note who has crossed each LP since that LP's last update."""
        for key, stated in priced.items():
            updated = {entry.lp for entry in stated}
            for lp in updated:
                self._crossed_by[key, lp].clear()
            sessions = [each.session for each in self._world.venues if each.session]
            live = [e for each in sessions for e in each.line.point.books.get(key, {}).values()]
            for new in [entry for entry in live if entry.lp in updated]:
                for old in live:
                    if old.side != new.side and old.lp not in updated and crosses(new, old):
                        self._crossed_by[key, old.lp].add(new.lp)

    def may_hold(self, venue, key, lp):
        idle_ns = self._loop.ns - venue.session.line.ages.updated_ns[key, lp]
        return any(
            0 < guards["max_age_ms"] * MS <= idle_ns
            or (
                0 < guards["frozen_after_ms"] * MS <= idle_ns and len(self._crossed_by[key, lp]) > 1
            )
            for guards in self._world.guards_so_far
        )

    def check(self, key, shown, guards, overdue_ns):
        """Check the entries on show, and return when time alone could next call for a hold."""
        lines = {each.name: each.session.line for each in self._world.venues if each.session}
        updated = {e.lp: lines[e.lp.partition(":")[0]].ages.updated_ns[key, e.lp] for e in shown}
        due = [float("inf")]
        for lp, updated_ns in updated.items():
            if guards["max_age_ms"]:
                due.append(updated_ns + guards["max_age_ms"] * MS)
                assert due[-1] > overdue_ns, f"{key} shows {lp}, which is stale"
            if not guards["frozen_after_ms"] or len(updated) < 3:
                continue
            if (frozen_ns := updated_ns + guards["frozen_after_ms"] * MS) > overdue_ns:
                due.append(frozen_ns)
                continue
            own = [entry for entry in shown if entry.lp == lp]
            newer = [entry for entry in shown if updated[entry.lp] > updated_ns]
            crossing = {other.lp for other in newer if any(crosses(other, e) for e in own)}
            assert len(crossing) < 2, f"{key} shows {lp}, which is frozen"
        return min(due)
