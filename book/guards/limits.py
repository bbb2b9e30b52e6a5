"""Guard thresholds, and how global, per-feed and per-pair settings combine."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal

import msgspec

from book.holds import Hold
from book.instrument import Instrument
from book.records import MILLISECOND

Millis = Annotated[int, msgspec.Meta(ge=0, le=7 * 86_400_000)]
Waivable = Literal["indicative", "expired", "self_crossed", "value_date", "halted", "frozen"]


class Thresholds(msgspec.Struct, frozen=True, kw_only=True):
    """One layer of settings. None leaves the choice to a wider layer, and 0 turns a guard off."""

    allow_crossed: bool | None = None
    guards_off: tuple[Waivable, ...] | None = None
    probe_after_ms: Millis | None = None
    max_age_ms: Millis | None = None
    max_lag_ms: Millis | None = None
    max_spread_bps: Decimal | None = None
    max_deviation_bps: Decimal | None = None
    frozen_after_ms: Millis | None = None
    max_behind_ms: Millis | None = None

    def __post_init__(self) -> None:
        for name in ("max_spread_bps", "max_deviation_bps"):
            bps: Decimal | None = getattr(self, name)
            if bps is not None and not (bps.is_finite() and 0 <= bps <= 20_000):
                raise ValueError(f"{name} must be from 0 to 20000")
            # As a fraction, 1e-999999999 would take minutes to work out.
            if bps is not None and abs(int(bps.as_tuple().exponent)) > 100:
                raise ValueError(f"{name} has too many decimals")


class GuardSettings(Thresholds, frozen=True, kw_only=True):
    """The thresholds of one feed, or of all, with their exceptions by pair."""

    pair: dict[str, Thresholds] = {}

    def __post_init__(self) -> None:
        super().__post_init__()
        seen = set()
        for name, thresholds in self.pair.items():
            if (instrument := Instrument.parse(name)) in seen:
                raise ValueError(f"pair has {instrument} twice, spelled two ways; keep one")
            seen.add(instrument)
            for key in ("probe_after_ms", "max_behind_ms"):
                if getattr(thresholds, key) is not None:
                    raise ValueError(f"{key} is for a whole session; move it out of the pair")

    def for_pair(self, instrument: Instrument) -> list[Thresholds]:
        """Return the exceptions for this tenor of the pair, then those for the pair."""
        by_instrument = {Instrument.parse(name): value for name, value in self.pair.items()}
        wanted = (instrument, Instrument(instrument.symbol))
        return [by_instrument[each] for each in wanted if each in by_instrument]


class Limits(msgspec.Struct, frozen=True, gc=False):
    """What applies to one feed's prices for one instrument. 0 is off."""

    waived: int = 0
    probe_after_ns: int = 0
    max_age_ns: int = 0
    max_lag_ns: int = 0
    max_spread: Fraction = Fraction(0)
    max_deviation: Fraction = Fraction(0)
    frozen_after_ns: int = 0
    max_behind_ns: int = 0


DEFAULT_THRESHOLDS = Thresholds(
    allow_crossed=False,
    guards_off=(),
    probe_after_ms=3000,
    max_age_ms=0,
    max_lag_ms=0,
    max_spread_bps=Decimal(0),
    max_deviation_bps=Decimal(0),
    frozen_after_ms=5000,
    max_behind_ms=2000,
)
_ALL_OFF = Limits(waived=int(~Hold.DISABLED))


class GuardPolicy:
    """The narrowest setting wins: a feed's pair, the pair, the feed, then the global one."""

    def __init__(
        self,
        common: GuardSettings | None = None,
        feeds: Mapping[str, GuardSettings] | None = None,
        *,
        enabled: bool = True,
    ) -> None:
        self.common = common or GuardSettings()
        self.feeds = dict(feeds or {})
        self.enabled = enabled
        # Most feeds and pairs have no settings of their own, and share one answer.
        self._special = {feed for feed, own in self.feeds.items() if own != GuardSettings()}
        self._by_pair = any(each.pair for each in (self.common, *self.feeds.values()))
        self._resolved: dict[tuple[str | None, Instrument | None], Limits] = {}

    def limits(self, feed: str, instrument: Instrument | None = None) -> Limits:
        key = (feed if feed in self._special else None, instrument if self._by_pair else None)
        limits = self._resolved.get(key)
        if limits is None:
            limits = self._resolve(feed, instrument) if self.enabled else _ALL_OFF
            self._resolved[key] = limits
        return limits

    def settings_of(self, feed: str) -> object:
        """Return all that a feed's limits follow from, to compare with another policy's."""
        return self.enabled, self.common, self.feeds.get(feed, GuardSettings())

    def _resolve(self, feed: str, instrument: Instrument | None) -> Limits:
        own = self.feeds.get(feed, GuardSettings())
        layers = [own, self.common, DEFAULT_THRESHOLDS]
        if instrument:
            layers = [*own.for_pair(instrument), *self.common.for_pair(instrument), *layers]
        chosen = {
            name: next(value for layer in layers if (value := getattr(layer, name)) is not None)
            for name in Thresholds.__struct_fields__
        }
        off = {*chosen["guards_off"], *(["self_crossed"] if chosen["allow_crossed"] else [])}
        return Limits(
            waived=sum(Hold[name.upper()] for name in off),
            probe_after_ns=chosen["probe_after_ms"] * MILLISECOND,
            max_age_ns=chosen["max_age_ms"] * MILLISECOND,
            max_lag_ns=chosen["max_lag_ms"] * MILLISECOND,
            max_spread=Fraction(chosen["max_spread_bps"]) / 10_000,
            max_deviation=Fraction(chosen["max_deviation_bps"]) / 10_000,
            frozen_after_ns=0 if "frozen" in off else chosen["frozen_after_ms"] * MILLISECOND,
            max_behind_ns=chosen["max_behind_ms"] * MILLISECOND,
        )


class ClusterPolicy(GuardPolicy):
    """One node's guard settings, and for each feed that it lacks, those that came with it."""

    def __init__(self, own: GuardPolicy, remote: Mapping[str, GuardPolicy]) -> None:
        super().__init__(own.common, own.feeds, enabled=own.enabled)
        self._remote = {feed: policy for feed, policy in remote.items() if feed not in own.feeds}

    def limits(self, feed: str, instrument: Instrument | None = None) -> Limits:
        if feed in self._remote:
            return self._remote[feed].limits(feed, instrument)
        return super().limits(feed, instrument)

    def settings_of(self, feed: str) -> object:
        if feed in self._remote:
            return self._remote[feed].settings_of(feed)
        return super().settings_of(feed)
