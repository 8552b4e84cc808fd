"""What the columns of a catastrophe model's table mean: Oasis's names and the usual vendors'."""

import re
from collections.abc import Mapping

from pertq.errors import InputError
from pertq.reading.grid import Entry
from pertq.reading.reader import Table, column_key
from pertq.support.arguments import shown

_NAMES = {
    "loss": "loss losses meanloss mean expectedloss perspvalue eventloss grossloss grounduploss "
    "guloss netloss totalloss annualloss lossamount amount",
    "rate": "rate rates eventrate annualrate arrivalrate frequency freq annualfrequency lambda",
    "sd": "sd sdloss losssd std stddev stdev standarddeviation totalsd totalstddev",
    "sdi": "sdi stddevi stdevi sdevi sdind independentsd independentstddev",
    "sdc": "sdc stddevc stdevc sdevc sdcor sdcorr correlatedsd correlatedstddev",
    "exposure": "exposure expvalue exposurevalue exp maxloss maximumloss tiv",
    "year": "period periodid periodno year yearid simyear simulationyear trial trialid iteration",
    "weight": "periodweight yearweight weight",
    "event": "eventid event eventno",
    "cell": "",
}
ROLES = {role: frozenset(names.split()) for role, names in _NAMES.items()}
# Each value in such a column has a whole table of its own.
SAMPLES = ("sampleid", "sidx", "sample")
SUMMARIES = ("summaryid", "summary")
ANALYSES = ("anlsid", "analysisid")
CATALOGUES = ("catalogtypecode", "catalogtype", "catalog", "catalogue", "eventset", "eventsetid")
CURRENCIES = ("currency", "currencycode", "ccy", "losscurrency")
VIEWS = ("sampletype", "type", "perspcode", "perspective", *ANALYSES, *CATALOGUES, *CURRENCIES)
# A column of any name that holds two of these mixes views of the same losses.
BASIS = re.compile(r"(gross|net|ceded|retained|insured|ground.?up|gul?|gr|il|ri)(.?loss(es)?)?$")
WHOLE = re.compile(
    r"(all|total|combined|overall|aggregate|world(wide)?|global|ww|portfolio|sum)(\b|_|perils)",
    re.IGNORECASE,
)
DATES = ("date", "eventdate", "lossdate", "occurrencedate", "datetime", "timestamp")
DAYS = ("day", "dayofyear", "doy", "julianday", "eventday")
TIMES = ("year", "month", *DATES, *DAYS, "hour", "minute")
ORDER = re.compile(r"date|time|day|week|month|^seq|sequence|^order")
_YEARLY = re.compile(r"(annual(ly)?|yearly|pa|poisson|(events|1)?(per|/)(year|yr|y|annum|a))?")
_RETURN_PERIOD = re.compile(r"(return[ _]?period|rp)s?( ?\((years?|yrs?)\))?", re.IGNORECASE)
_RELATIVE = re.compile(r"%|‰|\b(per ?cent|pct|ratio|fraction|relative|cv|cov|log|ln|bps?)\b")
_SCALES = {
    "thousands": r"k|thousands?|tsd|(?<![\d,.])1?[,.']?000s?",
    "millions": r"m|mm|mn|mio|mln|millions?",
    "billions": r"b|bn|mrd|billions?",
}
_CURRENCY = "usd|eur|gbp|chf|jpy|cad|aud|nzd|cny"
_SPREAD = re.compile(r"^sd|sd$|std|dev|sigma|variance|^cv$|^cov$")
_REMARK = re.compile(r"\(.*\)|\[.*\]")


def key_of(name: Entry) -> str:
    """`Mean Loss (USD)`, `mean_loss` and `MeanLoss` are one name."""
    return re.sub(r"[ .]", "", column_key(_REMARK.sub("", str(name))))


def find_header(chosen: Mapping[str, str], rows: list[list[Entry]]) -> int | None:
    """The first row with a loss, and a rate or a year; failing that, with either."""
    loss, when = (
        {key for role in roles for key in (*ROLES[role], key_of(chosen.get(role) or "?"))}
        for roles in (["loss"], ["rate", "year"])
    )
    keys = [set(map(key_of, row)) for row in rows]
    both = (i for i, own in enumerate(keys) if own & loss and own & when)
    either = (i for i, own in enumerate(keys) if own & (loss | when) and len(own) > 1)
    return next(both, next(either, None))


def column_named(table: Table, name: str) -> int:
    if (column := table.find(name)) is None:
        listed = shown(", ".join(table.columns), 200)
        raise InputError(f"{table.path} has no column {shown(name)}, but {listed}")
    return column


def roles_of(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    """The column for each role. A role that the user has left blank has none."""
    if unknown := chosen.keys() - ROLES.keys():
        raise InputError(f"a column's role is one of {', '.join(ROLES)}, not {shown(min(unknown))}")
    found = {role: column_named(table, name) for role, name in chosen.items() if name}
    keys = ["" if i in found.values() else key_of(name) for i, name in enumerate(table.columns)]
    for role in ROLES.keys() - chosen.keys():
        if role in ("sd", "sdi", "sdc") and chosen.keys() & {"sd", "sdi", "sdc"} == {"sd"}:
            continue
        fits = [i for i, key in enumerate(keys) if key in ROLES[role]]
        if role == "year" and "period" in keys:  # Oasis's Year is a part of the event's date
            fits = [i for i in fits if keys[i] != "year"]
        if len(fits) > 1:
            first, second = (table.columns[i] for i in fits[:2])
            raise InputError(
                f"{table.path}: the {role} may be {shown(first)} or {shown(second)}; choose one, "
                f'as --column "{role}={first}"'
            )
        found |= dict.fromkeys([role] if fits else [], fits[0] if fits else 0)
    _check(table, found, chosen)
    unused = ("year", "weight", "cell") if "rate" in found else ("sd", "sdi", "sdc", "exposure")
    roles = {role: found[role] for role in ROLES if role in found and role not in unused}
    _check_units(table, {role: table.columns[i] for role, i in roles.items()})
    return roles


def _unit(name: str) -> str:
    return " ".join(remark[1:-1] for remark in _REMARK.findall(name)).casefold()


def _scale(name: str) -> list[str]:
    unit = re.sub(_CURRENCY, " ", _unit(name))
    return [scale for scale, words in _SCALES.items() if re.search(rf"\b({words})\b", unit)]


def _check_units(table: Table, names: Mapping[str, str]) -> None:
    """Nothing is converted, so a unit in brackets must leave the numbers as they are."""
    rate, loss = names.get("rate", ""), names["loss"]
    if not _YEARLY.fullmatch(re.sub(r"[ .]", "", _unit(rate))):
        raise InputError(
            f"{table.path}: is {shown(rate)} in events a year? Convert it if not, and take the "
            "unit out of its name"
        )
    for name in (names[role] for role in ("sd", "sdi", "sdc", "exposure") if role in names):
        units = _unit(name), _unit(loss)
        if (
            _scale(name) != _scale(loss)
            or len({bool(_RELATIVE.search(unit)) for unit in units}) > 1
            or len(set(re.findall(_CURRENCY, " ".join(units)))) > 1
        ):
            raise InputError(
                f"{table.path}: is {shown(name)} in the unit of {shown(loss)}? Convert it if not, "
                "and give both names the same unit"
            )
    if _scale(loss) or _RELATIVE.search(_unit(loss)):
        table.notes.append(f"results, and the terms of covers, are in the unit of {shown(loss)}")


def _check(table: Table, found: Mapping[str, int], chosen: Mapping[str, str]) -> None:
    def refusal(cause: str) -> InputError:
        return InputError(f"{table.path}: {cause}")

    listed, names = shown(", ".join(table.columns), 200), table.columns
    if "loss" not in found:
        raise refusal(f"none of {listed} is known as a loss; name it, as --column loss=NAME")
    if "rate" in found and "year" in found:
        raise refusal(
            f"by {shown(names[found['rate']])} this is an event table, and by "
            f"{shown(names[found['year']])} a year table; give --column year= for the first, or "
            "--column rate= for the second"
        )
    suspects = [names[found["rate"]]] if "rate" in found else [] if "year" in found else names
    if periods := next(filter(_RETURN_PERIOD.fullmatch, suspects), None):
        raise refusal(
            f"{shown(periods)} holds return periods, which are no rates; if this is an exceedance "
            "curve, give the event or year table behind it; if each row is an event, add a column "
            "Rate of 1 / period"
        )
    if "rate" not in found and "year" not in found:
        raise refusal(
            f"none of {listed} is known as a rate or a year; name one, as --column rate=NAME or "
            "--column year=NAME"
        )
    if "year" in found:
        return
    parts = found.keys() & {"sdi", "sdc"}
    if "sd" in found and parts:
        raise refusal(
            f"there is a deviation {shown(names[found['sd']])} and also its parts; give "
            "--column sd=NAME to take it alone"
        )
    others = [name for i, name in enumerate(names) if i not in found.values()]
    spreads = [name for name in others if _SPREAD.search(key_of(name))]
    if spreads and not ("sd" in found or len(parts) == 2 or chosen.keys() & {"sd", "sdi", "sdc"}):
        raise refusal(
            f"{shown(spreads[0])} may be the spread of a loss; if it is a standard deviation give "
            f'--column "sd={spreads[0]}" (sdi and sdc are its two parts), or else --column sd='
        )
