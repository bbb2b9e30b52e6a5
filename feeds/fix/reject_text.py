"""What a peer says in words when it refuses something.

A text is cut into words, at capitals and underscores too, so `MsgSeqNum` has the word "seq" and
"subsequent" has not. A wrong guess about a password can lock an account, so whatever hints at one
outweighs all else in the text.
"""

import re

from feeds.fix import tags
from feeds.fix.message import FixMessage

_MAX_TEXT_BYTES = 4096
_WORD = re.compile(rb"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[0-9]+")

# SessionStatus(1409): new password refused, bad credentials, locked, password expired.
_CREDENTIAL_STATUSES = (b"3", b"5", b"6", b"8")
_NOT_AT_THIS_TIME = b"7"
# Our MsgSeqNum is too low, or our NextExpectedMsgSeqNum is too high.
_SEQUENCE_STATUSES = (b"9", b"10")
# UserStatus(926): user not recognised, password incorrect.
_CREDENTIAL_USER_STATUSES = (b"3", b"4")


def _any_of(*phrases: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(phrases)})\b")


_WRONG = "(?:invalid|incorrect|wrong|bad|unknown|unrecogni[sz]ed)"
_WHO = "(?:user|account|log ?in)"
_CREDENTIALS = _any_of(
    r"\w*(?:pass ?w(?:or)?d|credential|authenticat|authori[sz])\w*",
    "pass ?(?:phrase|code)|pwd?|pin|auth|secret|signature|token|api ?key|user ?name|tag 55[34]",
    "b?locked|lock ?out|access denied",
    f"{_WRONG} (?:{_WHO}|log ?on|pass)",
    rf"{_WHO} (?:\w+ )?(?:{_WRONG}|disabled|suspended|expired|not found|not recogni[sz]ed|closed)",
    r"(?:failed|unsuccessful) (?:\w+ )?(?:attempts?|log ?[io]ns)|attempts? (?:left|remaining)",
    r"too many (?:\w+ ){0,2}(?:attempts|tries|failures)",
)
_SEQUENCE = _any_of("(?:msg)?seq(?:uence)?(?:num|number|no)?s?")
# A text may quote our MsgSeqNum and have no complaint about it.
_COMPLAINT = _any_of(
    _WRONG,
    r"low\w*|high\w*|less|small\w*|greater|\w*expect\w*|reset\w*|gap|mismatch\w*|match|out of",
    "error|problem|must|should",
)
_RATE_LIMIT = _any_of(
    r"rate ?limit\w*|throttl\w*|throughput|flood\w*|slow down",
    "(?:message|msg|request)s? (?:rate|frequency)|rate (?:is )?(?:exceeded|too high)",
    "too many (?:req|request|msg|message)s?|too (?:fast|quickly|often|frequent(?:ly)?)",
    "(?:message|msg|request)s? (?:per |a )?(?:sec|second|min|minute)",
)
_PASSING_CAUSE = _any_of(
    "already|duplicated?|maintenance|scheduled?|session times?",
    r"outside (?:\w+ ){0,3}(?:hours|times?|session|window)",
    "(?:market|exchange|venue|trading) (?:is )?closed",
)
# These are also said after a wrong password, as in "Login failed, try again".
_PASSING_HINT = _any_of(
    "(?<!connection )closed|outside|unavailable|not available|try again|shut(?:ting|down)?"
)
_FAILURE = _any_of(_WRONG, r"fail\w*|denied|refused|rejected|unsuccessful")


def names_credentials(message: FixMessage) -> bool:
    return (
        message.get(tags.SESSION_STATUS) in _CREDENTIAL_STATUSES
        or message.get(tags.USER_STATUS) in _CREDENTIAL_USER_STATUSES
        or bool(_CREDENTIALS.search(_words(message)))
    )


def names_rate_limit(message: FixMessage) -> bool:
    return bool(_RATE_LIMIT.search(_words(message)))


def disputes_numbers(refusal: FixMessage) -> bool:
    """Say whether a Logon was refused over sequence numbers, and over nothing else."""
    words = _words(refusal)
    by_status = refusal.get(tags.SESSION_STATUS) in _SEQUENCE_STATUSES
    by_text = bool(_SEQUENCE.search(words) and _COMPLAINT.search(words))
    return (by_status or by_text) and not names_credentials(refusal)


def may_lock_account(answer: FixMessage) -> bool:
    """Say whether a refused logon could be over the password. In doubt, it could."""
    words = _words(answer)
    passes = (
        answer.get(tags.SESSION_STATUS) == _NOT_AT_THIS_TIME
        or disputes_numbers(answer)
        or names_rate_limit(answer)
        or _PASSING_CAUSE.search(words)
        or (_PASSING_HINT.search(words) and not _FAILURE.search(words))
    )
    return names_credentials(answer) or not passes


def _words(message: FixMessage) -> str:
    text = b" ".join(message.all(tags.TEXT, tags.USER_STATUS_TEXT))[:_MAX_TEXT_BYTES]
    return b" ".join(_WORD.findall(text)).decode().lower()
