"""Which tag plays which role in a price message.

A tag with no role is skipped, which is safe for the rest of FIX 5.0 SP2's fields:

- Other ids, the exchange, the issuer and tick sizes only describe an instrument already named.
- Bonds, repos, swaps, options and commodities show themselves by 167, 461, 200, 201, 202 or 555.
- Yields, mids and price limits stand beside the price. An entry with only these is not shown.
- Statistics and the details of trades belong to entries that are no bids or offers.
- Parties, accounts, routing and text say who is behind a price, and do not change it.
- Commission and the settlement currency apply to a deal afterwards.
- Entry times do not matter, since an old price can still be the one on offer.
- TradingSessionID(336), halt reasons and fast market flags add nothing to the status fields.
"""

from collections.abc import Mapping

from feeds.fix import tags
from feeds.prices.fields import Role
from feeds.prices.terms import READ_TERMS, TERMS

_STANDARD: dict[Role, tuple[int, ...]] = {
    # First, as the commonest terms have roles of their own below.
    Role.TERM: (*TERMS, *READ_TERMS),
    Role.DATA_LENGTH: tuple(tags.DATA_FIELDS),
    Role.FAR_LEG: (
        *(tags.ORDER_QTY_2, tags.SETTL_DATE_2, tags.NO_LEGS),
        *(tags.BID_FORWARD_POINTS_2, tags.OFFER_FORWARD_POINTS_2),
        *(tags.BID_SWAP_POINTS, tags.OFFER_SWAP_POINTS),
    ),
    Role.BEGIN_STRING: (tags.BEGIN_STRING,),
    Role.MSG_TYPE: (tags.MSG_TYPE,),
    Role.MSG_SEQ_NUM: (tags.MSG_SEQ_NUM,),
    Role.SENDER: (tags.SENDER_COMP_ID,),
    Role.TARGET: (tags.TARGET_COMP_ID,),
    Role.SENDING_TIME: (tags.SENDING_TIME,),
    Role.POSS_DUP: (tags.POSS_DUP_FLAG,),
    Role.POSS_RESEND: (tags.POSS_RESEND,),
    Role.REQUEST: (tags.MD_REQ_ID, tags.QUOTE_REQ_ID),
    Role.REFRESH: (tags.REFRESH_INDICATOR,),
    Role.RESPONSE_LEVEL: (tags.QUOTE_RESPONSE_LEVEL,),
    Role.QUOTE_ID: (tags.QUOTE_ID,),
    Role.ORDER_QTY: (tags.ORDER_QTY,),
    Role.SYMBOL: (tags.SYMBOL,),
    Role.SECURITY_ID: (tags.SECURITY_ID,),
    Role.UNDERLYING: (tags.UNDERLYING_SYMBOL,),
    Role.TENOR: (tags.TENOR_VALUE,),
    Role.SETTL_TYPE: (tags.SETTL_TYPE,),
    Role.BOOK_TYPE: (tags.MD_BOOK_TYPE,),
    Role.SEGMENT: (tags.MARKET_SEGMENT_ID,),
    Role.SECURITY_TYPE: (tags.SECURITY_TYPE,),
    Role.ENTRY_COUNT: (tags.NO_MD_ENTRIES,),
    Role.SET_COUNT: (tags.NO_QUOTE_SETS,),
    Role.QUOTE_COUNT: (tags.NO_QUOTE_ENTRIES,),
    Role.SET_ID: (tags.QUOTE_SET_ID,),
    Role.SET_TOTAL: (tags.TOT_NO_QUOTE_ENTRIES,),
    Role.LAST_FRAGMENT: (tags.LAST_FRAGMENT,),
    Role.ACTION: (tags.MD_UPDATE_ACTION,),
    Role.ENTRY_TYPE: (tags.MD_ENTRY_TYPE,),
    Role.ENTRY_ID: (tags.MD_ENTRY_ID,),
    Role.REF_ID: (tags.MD_ENTRY_REF_ID,),
    Role.QUOTE_ENTRY_ID: (tags.QUOTE_ENTRY_ID,),
    Role.POSITION: (tags.MD_ENTRY_POSITION_NO,),
    Role.PRICE_LEVEL: (tags.MD_PRICE_LEVEL,),
    Role.PRICE: (tags.MD_ENTRY_PX,),
    Role.SIZE: (tags.MD_ENTRY_SIZE,),
    Role.SPOT: (tags.MD_ENTRY_SPOT_RATE,),
    Role.POINTS: (tags.MD_ENTRY_FORWARD_POINTS,),
    Role.CURRENCY: (tags.CURRENCY,),
    Role.RPT_SEQ: (tags.RPT_SEQ,),
    Role.MIN_SIZE: (tags.MIN_QTY,),
    Role.ORIGINATOR: (tags.MD_ENTRY_ORIGINATOR,),
    Role.DATE: (tags.SETTL_DATE,),
    Role.VALID_UNTIL: (tags.VALID_UNTIL_TIME,),
    Role.EXPIRE_TIME: (tags.EXPIRE_TIME, tags.QUOTE_SET_VALID_UNTIL_TIME),
    Role.CONDITION: (tags.QUOTE_CONDITION,),
    Role.QUOTE_TYPE: (tags.QUOTE_TYPE,),
    Role.MD_QUOTE_TYPE: (tags.MD_QUOTE_TYPE,),
    Role.BID_PRICE: (tags.BID_PX,),
    Role.OFFER_PRICE: (tags.OFFER_PX,),
    Role.BID_SIZE: (tags.BID_SIZE,),
    Role.OFFER_SIZE: (tags.OFFER_SIZE,),
    Role.BID_MIN_SIZE: (tags.MIN_BID_SIZE,),
    Role.OFFER_MIN_SIZE: (tags.MIN_OFFER_SIZE,),
    Role.BID_SPOT: (tags.BID_SPOT_RATE,),
    Role.OFFER_SPOT: (tags.OFFER_SPOT_RATE,),
    Role.BID_POINTS: (tags.BID_FORWARD_POINTS,),
    Role.OFFER_POINTS: (tags.OFFER_FORWARD_POINTS,),
    Role.BID_DEFAULT_SIZE: (tags.DEF_BID_SIZE,),
    Role.OFFER_DEFAULT_SIZE: (tags.DEF_OFFER_SIZE,),
}

ROLE_OF_TAG = {tag: role for role, numbers in _STANDARD.items() for tag in numbers}


def roles_for(remapped: Mapping[int, int]) -> dict[int, Role]:
    """Give each of a venue's own tags the role of the standard tag that it stands for."""
    return ROLE_OF_TAG | {
        theirs: ROLE_OF_TAG.get(ours, Role.IGNORED) for theirs, ours in remapped.items()
    }
