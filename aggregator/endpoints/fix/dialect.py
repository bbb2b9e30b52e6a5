"""Which dialect a session speaks, and what the standard one may say in each version of FIX.

Throughout the endpoint, a `standard` of None means the dialect of EBS Direct.
"""

from dataclasses import dataclass, replace

from aggregator.config.config import Config
from feeds.fix import tags
from feeds.fix.settings import FixVersion

MATURITY_DAY = 205


@dataclass(frozen=True, eq=False)
class StandardDialect:
    """What one version's stock dictionary allows. Sessions that have the same share their bytes."""

    # The instrument's fields that can hold a value date, where an entry has no SettlDate(64).
    maturity_tags: tuple[int, ...] = (tags.MATURITY_DATE,)
    # FXSPOT and its kin, and 63, 64 and 276=K in an entry.
    has_fx_fields: bool = False
    # SP2's extension packs require LastUpdateTime(779) in a W, and SP2 without them forbids it.
    # QuickFIX 1.15's classes are without them. It is when the view last changed, or was first read.
    has_update_time: bool = False
    has_security_list: bool = True
    has_last_fragment: bool = True
    # Whether a SecurityDefinition has TotalNumSecurities(393), and may have 323=4.
    counts_definitions: bool = False
    lists_definitions: bool = True
    numbers_trading_sessions: bool = False


# Before SP2, FIX 5.0 is given no more than FIX 4.4 is.
_EARLY_FIX_50 = StandardDialect(lists_definitions=False, numbers_trading_sessions=True)
_BASE_SP2 = StandardDialect(maturity_tags=(), has_fx_fields=True, numbers_trading_sessions=True)
STANDARD_DIALECTS: dict[FixVersion, StandardDialect] = {
    "4.2": StandardDialect(
        maturity_tags=(tags.MATURITY_MONTH_YEAR, MATURITY_DAY),
        has_security_list=False,
        counts_definitions=True,
    ),
    "4.3": StandardDialect(has_last_fragment=False),
    "4.4": StandardDialect(lists_definitions=False),
    "5.0": _EARLY_FIX_50,
    "5.0SP1": _EARLY_FIX_50,
    "5.0SP2": replace(_BASE_SP2, has_update_time=True),
}


def dialect_for(config: Config, client: str, version: FixVersion) -> StandardDialect | None:
    own = next((each.fix_dialect for each in config.clients if each.name == client), None)
    name = own or config.server.fix_dialect
    if name == "standard-base" and version == "5.0SP2":
        return _BASE_SP2
    return None if name == "ebs" else STANDARD_DIALECTS[version]
