"""The codes that pairs are made of, so that a pair can be told from any other six letters."""

from typing import Literal

from book.conventions import METALS

AssetClass = Literal["currency", "metal", "other"]

_ISO_4217 = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN
    BZD CAD CDF CHF CLF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL
    GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF
    KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR
    MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG
    SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU
    UZS VES VND VUV WST XAF XCD XCG XDR XOF XPF YER ZAR ZMW ZWG
"""
CURRENCIES = frozenset(_ISO_4217.split())
COINS = frozenset({"BTC", "BCH", "ETH", "LTC", "SOL", "XRP"})
# ISO has no code for the offshore yuan, so some venues call it CNY.
ALIASES = {"CNH": "CNY", "RMB": "CNY", "MXP": "MXN", "NIS": "ILS", "RUR": "RUB", "TRL": "TRY"}
ALIASES |= {"XBT": "BTC"}
CODES = CURRENCIES | METALS | COINS | frozenset(ALIASES)


def usual_code(code: str) -> str:
    return ALIASES.get(code, code)


def asset_class(symbol: str) -> AssetClass:
    """Say what a pair's sizes count, which is its base."""
    base = usual_code(symbol.partition("/")[0])
    return "currency" if base in CURRENCIES else "metal" if base in METALS else "other"
