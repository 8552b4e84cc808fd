"""What the names of columns say about their contents, in the main European languages.

Each pattern is searched for in `words(name)`. A stem without \\b also matches inside a word, as
German compounds and names such as CLAIMAMT need.
"""

import re
import unicodedata

from pertq.reading.words import CURRENCY_SIGNS

_QUALIFIER = re.compile(
    r"\b(net of|gross of|after|before|less|excl\w*|incl\w*|above|over|nach|vor|apres|hors)\b.+"
    r"|\bto date\b"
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
    r"(?<!g)loss amount amt paid incurred payment payout cost cst damage dmg indemnit settlement "
    r"ultimate compensation penalt betrag schaden(s?(hohe|hoehe|summe)|\b) aufwand kost verlust "
    r"zahlung montant perte dommage indemni perdida bedrag utbetal udbetal claim.?(size|value)",
    "fines? awards? stolen lost couts? importe importo monto danos? danni danno schade belopp "
    "beløb beløp erstatning kwota",
)
# A name that may say so, if the values look like losses.
MAYBE_LOSS = _any_of(
    r"claim(?!ant) severity impact",
    "size total totals gross net brutto netto clm sinistres? siniestros? charges? skade",
)
# A name that says no more than "money".
MONEY = _any_of(
    f"[{CURRENCY_SIGNS}]",
    "values? sum summe wert valeur valor valore dollars? euros? "
    "[kmt]?(eur|usd|gbp|chf|jpy|cad|aud|dkk|sek|nok|pln|czk|zar|inr|cny)",
)
IDENTIFIER = _any_of(
    r"# (?<!pa)id\b \bid(?=pol|cl) (?<!an)num(ber|mer|ero)?\b nr\b \bnum (claim|loss|case)no\b",
    "no nb nbr ref reference index code key serial rownames row unnamed zip postcode phone",
)
# Numbers that are no money, and money that is no loss.
OTHER_NUMBER = _any_of(
    r"% count\b percent anzahl freq deduct franchise selbstbe retention threshold premi pramie "
    r"exposure reserve outstanding recover salvage subrog expense income revenue salary turnover "
    r"coverage limit insured.(value|amount|sum) (sum|amount|value|total).(insured|assured) "
    r"versicherungssumme (property|building|contents|vehicle|veh|car|asset|market).value "
    r"(loan|credit|policy|invoice).(amount|amt|size|value) (company|firm|file|fleet|family).size "
    r"\b(log|ln)(?=\b|loss|claim|amount|paid) (clm|driv|veh)age cost.cent kostenstelle",
    "n cnt age alter ratio rate pct share factor score rating rank grade level band scale class "
    "type category cause status flag indicator probability likelihood exp prime excess "
    "attachment fees? legal alae lae tax vat price balance deaths? fatalities injuries "
    "lat lon latitude longitude area weight duration delay lag previous prior past average avg "
    "mean cumulative date time years? months? weeks? days? hours? quarter",
)

YEAR = _any_of(
    r"year\b year(?=of|mo) jahr\b", "yr yyyy fy ay uy uwy season annee exercice ano anno jaar ar"
)
DATE = _any_of(r"date datum fecha", "data dato dt dol day when period month quarter occurred")
PART_OF_YEAR = _any_of("monat", "months? mois mes weeks? days? tag jour quarter qtr hour")
# The date on which a loss happened, as against those on which it was reported or paid.
OCCURRENCE = _any_of(
    "loss occur accident incident event schaden ereignis unfall survenance sinistre siniestro",
    "dol ay acc begin start onset",
)
# Dates that do not tell when any loss happened.
OTHER_DATE = _any_of(
    r"birth geburt naissance nacimiento built construct baujahr manufact founded incept expir "
    r"renew effective valuation updated modified refresh extract export develop licen[cs] "
    r"policy.(start|end|bind|date|issue) (model|vehicle|veh|car|price|base).year \bas.(of|at)\b",
    "dob yob born hired? eval dev age since",
)
