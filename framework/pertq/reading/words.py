"""The words that stand in and beside amounts: for "missing", for currencies and for magnitudes."""

_MISSING = (
    "|-|--|---|—|.|..|...|?|??|???|na|n/a|n.a.|n.a|#n/a|#nv|<na>|nan|nat|null|\\n|none|nil|blank|"
    "(blank)|(null)|(empty)|missing|unknown|unk|not known|not available|unavailable|not applicable|"
    "not reported|not recorded|not disclosed|undisclosed|not specified|unspecified|no data|"
    "not estimated|confidential|withheld|"
    "undetermined|pending|tba|tbc|tbd|unbekannt|k.a.|k. a.|keine angabe|n.v.|inconnu|inconnue|"
    "n.c.|nd|n/d|n.d.|desconocido|sconosciuto|onbekend|n.v.t.|ukendt|ukjent|okänd"
)
BLANKS = frozenset(_MISSING.split("|"))

# ISO 4217, with withdrawn codes that a long record may hold, and the customary RMB.
CURRENCY_CODES = frozenset(
    """AED AFN ALL AMD ANG AOA ARS ATS AUD AWG AZN BAM BBD BDT BEF BGN BHD BIF BMD BND BOB BRL BSD
    BTN BWP BYN BYR BZD CAD CDF CHF CLF CLP CNY COP CRC CUP CVE CYP CZK DEM DJF DKK DOP DZD EEK EGP
    ERN ESP ETB EUR FIM FJD FKP FRF GBP GEL GHS GIP GMD GNF GRD GTQ GYD HKD HNL HRK HTG HUF IDR IEP
    ILS INR IQD IRR ISK ITL JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LTL
    LUF LVL LYD MAD MDL MGA MKD MMK MNT MOP MRU MTL MUR MVR MWK MXN MYR MZN NAD NGN NIO NLG NOK NPR
    NZD OMR PAB PEN PGK PHP PKR PLN PTE PYG QAR RMB RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SIT
    SKK SLE SLL SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS
    VEF VES VND VUV WST XAF XCD XCG XDR XOF XPF YER ZAR ZMW ZWG ZWL""".split()  # noqa: SIM905
)
CURRENCY_SIGNS = "$€£¥₹₩₽₪₺₦₱฿"

# The power of ten that each word stands for.
MAGNITUDES = {
    word: power
    for power, words in {
        3: "k thousand thousands tsd tausend",
        5: "lakh lakhs",
        6: "m mm mn mio mln mill million millions millionen millones milioni miljoen",
        7: "crore crores",
        9: "b bn bln billion billions mrd mld md mds milliard milliards milliarde milliarden",
    }.items()
    for word in words.split()
}
