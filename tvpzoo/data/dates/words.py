"""The words for months and for parts of a date, in the main European languages."""

import functools
import re
import unicodedata

_MONTHS = [
    names.split()
    for names in (
        "january february march april may june july august september october november december",
        "januar februar marz april mai juni juli august september oktober november dezember",
        "janner feber maerz april mai juni juli august september oktober november dezember",
        "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre "
        "dicembre",
        "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
        "januari februari maart april mei juni juli augustus september oktober november december",
        "januari februari marts april maj juni juli augusti september oktober november desember",
        "styczen luty marzec kwiecien maj czerwiec lipiec sierpien wrzesien pazdziernik listopad "
        "grudzien",
        "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika "
        "listopada grudnia",
    )
]
_CONTRACTIONS = {"mrz": 3, "mrt": 3, "fvr": 2}
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")

# What a column may be called, by the part of a date that it holds.
PARTS = {
    part: set(names.split())
    for part, names in {
        "year": "year years epiyear yr yyyy fyear fy jahr annee ano anno anio jaar ar rok",
        "quarter": "quarter qtr qrt q quartal trimestre trim kwartaal kvartal kwartal",
        "month": "month months mon mo mth mm monat mois mes mese maand manad miesiac",
        "week": "week weeks epiweek wk kw woche semaine semana settimana",
        "period": "period periode periodo perioden",
        "day": "day days dd dy tag jour dia giorno dag dzien",
        "hour": "hour hr hh stunde heure hora ora uur time uhrzeit",
        "minute": "minute min",
    }.items()
}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "sasdate", "datadate", "caldt", "datum"}
_DATE_WORDS |= {"fecha", "yyyymm", "yyyymmdd", "yyyyq", "yearmonth", "yearmon", "yearqtr", "yrmo"}
_TIME_WORDS = {"t", "obs", "ym", "yq", "ds", "dt", "zeit", "zeitraum", "temps", "tiempo"}
_TIME_WORDS = _TIME_WORDS.union(_DATE_WORDS, *PARTS.values()) - {"q", "min", "mm", "ar", "dy"}
_FILLERS = {"id", "index", "no", "nr", "num", "number", "step", "of", "end", "ending", "start"}
_FILLERS |= {
    "fiscal",
    "calendar",
    "obs",
    "observation",
    "name",
    "code",
    "ref",
    "iso",
    "mmwr",
    "epi",
}


def plain(text: str) -> str:
    """Return the text in lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).lower()


@functools.lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or an abbreviation that fits only one, given in plain form."""
    fits = {k + 1 for names in _MONTHS for k, name in enumerate(names) if name.startswith(word)}
    return fits.pop() if len(word) >= 3 and len(fits) == 1 else _CONTRACTIONS.get(word)


def words_of(name: str) -> list[str]:
    """The words in a column's name, without fillers such as "id"."""
    spaced = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    words = re.findall(r"[a-z]+|\d+", spaced)
    return [word for word in words if word not in _FILLERS] or words


def says_date(name: str) -> bool:
    """Say whether a name has a word such as "date" in it."""
    return not _DATE_WORDS.isdisjoint(words_of(name))


def says_time(name: str) -> bool:
    """Say whether a name is about time alone, unlike "10 year yield"."""
    words = words_of(name)
    return says_date(name) or (bool(words) and _TIME_WORDS.issuperset(words))


def part_named(name: str) -> str | None:
    """The part of a date that a column's name stands for."""
    words = words_of(name)
    if len(words) != 1:
        return None
    return next((part for part, names in PARTS.items() if words[0] in names), None)
