"""Prices that are written as text, with a currency before or after the number."""

import re

from app.files.values.numbers import readings

_ISO_4217 = """
    AED AFN ALL AMD AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
    CAD CDF CHF CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP
    GMD GNF GTQ GYD HKD HNL HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD
    KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN
    NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP
    SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VED VES
    VND VUV WST XAF XCD XCG XOF XPF YER ZAR ZMW ZWG
"""
"""Listed, since other capitals beside a number, as in SKU123 or 12 PCS, do not make a price."""
_SIGN = "|".join([r"[A-Z]{0,2}[$£¥₠-₿]", r"kr\.?", "zł", "Kč", *_ISO_4217.split()])
_CURRENCY = re.compile(rf"^(?:{_SIGN})|(?:{_SIGN})$")


def read_price(text: str) -> float | None:
    """Three digits after the only mark are thousands.

    >>> [read_price(text) for text in ("$1,249.50", "44,99 €", "1.249 EUR", "CHF12", "SKU123")]
    [1249.5, 44.99, 1249.0, 12.0, None]
    """
    found = readings(_CURRENCY.sub("", text.strip(), count=1))
    return max(found.values(), key=abs, default=None)
