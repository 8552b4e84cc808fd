"""What the names of columns say about their contents, in the main European languages.

Each pattern is searched for in `words(name)`. A stem without \\b also matches inside a word, as
German compounds and names such as CLAIMAMT need.
"""

import re
import unicodedata

from pertq.reading.words import CURRENCY_SIGNS, MAGNITUDES

_QUALIFIER = re.compile(
    r"\b(net of|gross of|after|before|less|excl\w*|incl\w*|above|over|nach|vor|apres|hors)\b.+"
    r"|\b(due to|caused by)\b.+|\bto date\b|\b(per|this) year\b"
)


def words(name: str) -> str:
    """`ClaimAmount_2` is "claim amount 2". "Loss net of deductible" is just a loss."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    text = " ".join(re.findall(rf"[^\W\d_]+|\d+|[#%{CURRENCY_SIGNS}]", spaced.casefold()))
    return _QUALIFIER.sub("", text).strip() or text


def _any_of(stems: str, whole_words: str) -> re.Pattern[str]:
    return re.compile("|".join([*stems.split(), rf"\b(?:{'|'.join(whole_words.split())})\b"]))


# A name that says "the amount of a loss".
LOSS = _any_of(
    r"(?<!\bg)(?<!log)loss amount amt paid incurred payment payout cost cst damage(?!d) dmg "
    r"settlement ultimate compensation penalt betrag schaden(s?(hohe|hoehe|summe)|\b) aufwand kost "
    r"verlust zahlung entschadig montant perte dommage degat reglement indemni indeniz perdida "
    r"prejuizo bedrag schadelast uitkering utbetal udbetal erstatning ersattning korvau odszkodow "
    r"wartosc.szkod ущерб убыт выплат claim.?(size|value)",
    "fines? awards? stolen lost couts? importe importo monto pagado pagato liquidato danos? danni "
    "danno perdas? custos? schade belopp beløb beløp kwota",
)
# A name that may say so, if the values look like losses.
MAYBE_LOSS = _any_of(
    r"claim(?!ant) severity impact", "clm dam sinistres? siniestros? sinistros? charges? skade"
)
_CURRENCY = (
    r"dollars? euros? [kmt]?(eur|usd|gbp|chf|jpy|cad|aud|dkk|sek|nok|pln|czk|zar|inr|cny|brl|mxn)"
)
# A name that says the amounts are all in one currency.
CONVERTED = _any_of(f"[{CURRENCY_SIGNS}] equiv convert", f"base reporting {_CURRENCY}")
# A name that says no more than "money".
MONEY = _any_of(f"[{CURRENCY_SIGNS}]", f"values? sum summe wert valeur valor valore {_CURRENCY}")
TOTAL = _any_of("gesamt", "total[es]? totaal all")
VAGUE = _any_of("", "size total[es]? totaal gesamt gross net brutto netto")
_FILLER = _any_of(r"\d", " ".join(["in us estimated est", *MAGNITUDES]))


def is_only_vague(text: str) -> bool:
    """Whether a name says no more than "Total (EUR)" does. "Total floor" is something else."""
    rest = _FILLER.sub("", MONEY.sub("", VAGUE.sub("", text)))
    return bool(VAGUE.search(text)) and not rest.strip()


# Whole numbers under such a name are a count of claims, unless a currency says otherwise.
CLAIMS = _any_of("", "claims sinistres siniestros sinistros")
# A column that holds the K or M of each amount.
UNIT = _any_of(r"exp\b multipl", "units? magnitude scale exponent suffix einheit unite unidad")
IDENTIFIER = _any_of(
    r"# (?<!pa)id\b \bid(?=pol|cl) (?<!an)num(ber|mer|ero)?\b nr\b \bnum (claim|loss|case)no\b",
    "no nb nbr ref reference index code key serial rownames row unnamed zip postcode phone",
)
_A_LOSS = (
    "claim|clm|event|incident|loss|case|occurrence|accident|file|schaden|ereignis|vorfall|fall|"
    "sinistre|dossier|evenement|siniestro|sinistro|evento|schade|skade"
)
_ITS_NUMBER = "id|no|nr|nb|n|num|number|nbr|nummer|numero|ref|reference|key|#"
# The next patterns must match a whole name or cell.
CURRENCY = re.compile(r"(\w+ )?(currency|ccy|curr|wahrung|devise|moneda|moeda|valuta)( code)?")
DEBIT_OR_CREDIT = re.compile(r"(dr ?cr|d c|debit (or )?credit|soll haben|s h|shkzg)( \w+)?")
# "Claim no" numbers the losses, and "No of claims" counts them.
LOSS_ID = re.compile(
    rf"(\w+ )?({_A_LOSS})s? ?({_ITS_NUMBER})( ({_ITS_NUMBER}))?|"
    rf"({_ITS_NUMBER}) ((de|du|del|do|d) )?({_A_LOSS})|id|ref|reference"
)
LOSS_COUNT = re.compile(
    rf"(no|nr|n|nb|num|number|count|anzahl|nombre|numero|#) ?(of |de )?({_A_LOSS})e?s|"
    rf"(({_A_LOSS}|reported)s? ?)?(count|cnt|anzahl)|anzahl ({_A_LOSS})\w*"
)
# Whole numbers under such a name may count losses, as "Total events" and "ClaimNb" do.
MANY_LOSSES = re.compile(
    rf"(?:\b|\bn|num|nb)(?:{_A_LOSS}|disaster|storm|fire|flood|attack|breach)e?s\b|"
    rf"({_A_LOSS}) ?(count|cnt|freq)|^(freq|frequency|weight|haufigkeit)$"
)
OF_THE_PAST = _any_of("prev prior histor", "past last old")
NO_LOSS = re.compile(
    r"(is )?(rejected|declined|denied|repudiated|withdrawn|cancell?ed|void(ed)?|deleted|duplicate|"
    r"excluded?|near ?miss|revers(al|ed)|recovery|gain|storn(o|iert)|abgelehnt|dublette|"
    r"beinahe ?(verlust|schaden)|(annule|rejete|refuse)e?|doublon|(anulad|rechazad|duplicad)[oa]|"
    r"annullato|respinto|afgewezen)( flag| indicator)?"
)
PAID = _any_of("paid payment zahlung", "pagado pagato regle")
UNPAID = _any_of("outstanding reserve ruckstellung riserva reserva", "os provisions?")
STATUS = _any_of("status", "state statut etat estado stato outcome disposition")


def says_no_loss(cell: str) -> bool:
    return len(cell) < 30 and bool(NO_LOSS.fullmatch(words(cell)))


# Figures about a loss, as a model gives them. They also begin names such as MEANLOSS.
_ENDS = r"(?=\b|loss|claim|cost|dam|paid|am)"
MEAN = re.compile(rf"\b(mean|average|avg|expected|median|mittel|moyen(ne)?){_ENDS}")
SPREAD = re.compile(
    rf"\b(sd|std|sigma|var|variance|cv|se){_ENDS}|(std?|standard) ?(dev|err)|"
    r"deviation|abweichung|ecart|uncertain"
)
BOUND = re.compile(
    rf"\b(max|min|maximum|minimum|upper|lower|high|low|worst|[pq] (5|\d\d+)){_ENDS}|"
    r"largest|smallest|percentile|quantile|hochst|\b(possible|potential|probable)\b"
)
RESTATED = re.compile(
    r"(?<!un)(?<!not )(adjusted|normali[sz]ed|indexed|inflated)|\b(real|constant)\b"
)

# How often a row's loss happens, or is exceeded. Other words make it another thing: "Tax rate".
_OF_EVENTS = r"(annual|yearly|event|occurrence|arrival|poisson|mean|loss|per|year|period|of|p a) ?"
RATE = re.compile(
    rf"({_OF_EVENTS})*(rate|freq|frequency|frequenz|frequence|lambda|prob|probability|likelihood|"
    rf"chance|weight|haufigkeit|\w*wahrscheinlichkeit) ?({_OF_EVENTS}|%)*"
)
EXCEEDANCE = re.compile(
    r"return ?(period|time|level)|recurrence|wiederkehr|periode de retour|exceed[ae]nce|"
    r"\b(1|one|once) (in|every)\b|^(rp|ari|ep|aep|oep|percentile|quantile)( \w+)?$"
)
SIMULATION = re.compile(r"(sim|simulation|trial|iteration|reali[sz]ation|sample) ?(id|no|type)?")
DEVELOPMENT = re.compile(r"develop|^(dev|lag)( ?(year|period|lag|month))?s?$|abwicklung")

# Numbers that are no money, and money that is no loss.
OTHER_NUMBER = _any_of(
    r"% count\b percent anzahl freq deduct franchise selbstbe retention threshold premi pramie "
    r"exposure reserve outstanding recover salvage subrog expense income revenue salary turnover "
    r"coverage limit insured.(value|amount|sum) (sum|amount|value|total).(insured|assured) "
    r"versicherungssumme (property|building|contents|vehicle|veh|car|asset|market).value "
    r"(loan|credit|policy|invoice).(amount|amt|size|value) (company|firm|file|fleet|family).size "
    r"\b(log|ln)(?=\b|loss|claim|amount|paid) (clm|driv|veh)age cost.cent kostenstelle "
    r"verzekerd assicurat segurad \bassure forsikringssum forsakringsbelopp deducible "
    r"coaseguro franqui eigen.risico sjalvrisk egenandel riserva reserva subven skladka "
    r"affected total.injured \bold.?claim (lives|days|workdays|hours|time).lost "
    r"lost.(lives|days|work|hours|time) capital.(loss|gain) loss.(location|state|month) "
    r"commiss?ion",
    "n cnt age alter ratio rate pct share factor score rating rank grade level band scale class "
    "type category cause status flag indicator probability likelihood chance exp prime excess "
    "attachment fees? legal alae lae tax vat price balance deaths? fatalities injuries "
    "lat lon latitude longitude area weight duration delay lag previous prior past "
    "cumulative date time years? months? weeks? days? hours? quarter prima antall? aantal "
    "nombre sales barrels? bbls? gallons? acres? hectares? tonnes? tons? mwh kwh",
)

YEAR = _any_of(
    r"year\b year(?=of|mo) jahr\b",
    "yr yyyy fy ay uy uwy season annee exercice ano anno jaar ar vuosi rok год",
)
NUMBERED_YEAR = re.compile(
    r"((sim|simulated|simulation|stochastic|event|loss|trial) ?)?(year|yr|jahr)( ?(id|no|number))?"
)
DATE = _any_of(
    r"date datum fecha timestamp", "data dato dt dol day when period month quarter occurred"
)
PART_OF_YEAR = _any_of("monat", "months? mois mes weeks? days? tag jour quarter qtr hour")
# The date on which a loss happened, as against those on which it was reported or paid.
OCCURRENCE = _any_of(
    "loss occur accident incident event schade skade ereignis eintritt unfall survenance "
    "sinistr siniestro ocurr ocorr accadimento szkod",
    "dol ay acc onset alarm",
)
# Whatever starts, it may be a policy as well as a storm.
START = _any_of("", "begin bgn start first")
END = _any_of("", "end ended finish last entry entered")
REPORT = _any_of(
    "report notif discover receiv settle closed? payment meld entdeck buchung declar denuncia",
    "paid filed pago booking accounting",
)
# Dates that do not tell when any loss happened.
OTHER_DATE = _any_of(
    r"birth geburt naissance nacimiento built construct baujahr manufact founded incept expir "
    r"renew effective valuation updated modified refresh extract export develop licen[cs] "
    r"policy.(start|end|bind|date|issue) (model|vehicle|veh|car|price|base).year \bas.(of|at)\b",
    "dob yob born hired? eval dev age since",
)
