"""Which of several nodes the client is on."""

import contextlib
import ssl
from collections.abc import Callable, Iterable

from aggregator.client.errors import Refused, Unavailable
from aggregator.client.link import Link, split_address

_FAILURES = (OSError, UnicodeError, Refused)
_NOT_USED = "it was not used"


class Nodes:
    """`link` is the one in use. Its owner sets that to None when it ends."""

    def __init__(
        self,
        addresses: Iterable[str],
        token: str | None,
        tls: ssl.SSLContext | None,
        new_link: Callable[[], Link],
    ) -> None:
        self._addresses = list(addresses)
        if not self._addresses:
            raise ValueError("there is no address to connect to")
        for each in self._addresses:
            split_address(each)
        self._token, self._tls, self._new_link = token, tls, new_link
        self._turn = -1
        self.link: Link | None = None

    @property
    def address(self) -> str | None:
        return self._addresses[self._turn] if self.link else None

    async def connect(self) -> None:
        """Use the first node that is ready, or else the first that answers."""
        problems: dict[str, Exception] = {}
        unready: dict[int, Link] = {}
        try:
            for turn in self._turns():
                try:
                    link, is_ready = await self._open(turn)
                except _FAILURES as error:
                    problems[self._addresses[turn]] = error
                else:
                    if is_ready:
                        return self._use(turn, link)
                    unready[turn] = link
            for turn, link in unready.items():
                if not link.ended.is_set():
                    return self._use(turn, link)
                problems[self._addresses[turn]] = Unavailable(link.reason)
        finally:
            for link in unready.values():
                if link is not self.link:
                    link.end(_NOT_USED)
        raise _failure(problems)

    async def is_ready(self, link: Link) -> bool:
        """A node that is the only one is not asked. One that is too old to say counts as ready."""
        if len(self._addresses) == 1:
            return True
        try:
            return (await link.ask({"op": "ready"})).get("ready") is not False
        except Refused:
            return True

    async def move_to_a_ready_one(self) -> None:
        """The link in use is kept unless another node is ready."""
        for turn in self._turns()[:-1]:
            with contextlib.suppress(*_FAILURES):
                link, is_ready = await self._open(turn)
                if is_ready:
                    return self._use(turn, link)
                link.end(_NOT_USED)
        return None

    def _turns(self) -> list[int]:
        """Return each node's place in the list, starting after the one that was used last."""
        count = len(self._addresses)
        return [(self._turn + step) % count for step in range(1, count + 1)]

    async def _open(self, turn: int) -> tuple[Link, bool]:
        link = self._new_link()
        try:
            await link.open(self._addresses[turn], self._token, self._tls)
            is_ready = await self.is_ready(link)
            if link.ended.is_set():
                raise Unavailable(link.reason)
        except BaseException:
            link.end(_NOT_USED)
            raise
        return link, is_ready

    def _use(self, turn: int, link: Link) -> None:
        if self.link:
            self.link.end(f"{self.address} is not ready; moving to {self._addresses[turn]}")
        self._turn, self.link = turn, link


def _failure(problems: dict[str, Exception]) -> Exception:
    reasons = (f"{address}: {_explain(error)}" for address, error in problems.items())
    reason = f"cannot connect to {'; '.join(reasons)}"
    for problem in problems.values():
        if isinstance(problem, Refused) and problem.code == "unauthorized":
            return Refused(problem.code, reason)
    return Unavailable(reason)


def _explain(error: Exception) -> str:
    if isinstance(error, ConnectionRefusedError | FileNotFoundError):
        return "nothing is listening there"
    return str(error) or "no answer"
