"""The looser names that tables use, in five languages. Each gives way to a usual name."""

import re
import unicodedata
from functools import lru_cache

from awrax.inputs.formats.tables.headers import everyday_unit, plain, split_unit


def _by_word(words: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


_SYNONYMS = _by_word(
    {
        "": "daily total sum amount observed obs measured gauged air 2m at of river stream global "
        "incoming de du la del do da journalier journaliere diaria diario totale observe observado",
        "mean": "avg ave average mittel mittlere mittlerer mittelwert tagesmittel tagesmittelwert "
        "moyen moyenne moy media medio med",
        "max": "maximum maximale maxima maximo",
        "min": "minimum minimale minima minimo",
        "t": "temp temperature temperatur temperatura lufttemperatur tair",
        "et": "evap evaporation evapotranspiration verdunstung evapotranspiracion evaporacion "
        "evapotranspiracao evaporacao",
        "potential": "pot reference ref potentielle potenzielle potencial",
        "wind": "ws windspeed windgeschwindigkeit vent viento vento",
        "humidity": "hum feuchte luftfeuchte luftfeuchtigkeit humidite humedad umidade",
        "relative": "rel relativa",
        "radiation": "rad strahlung globalstrahlung rayonnement radiacion radiacao irradiance",
    }
)
# Words that are joined by + may come in any order. Any but a temperature may also say "mean".
_NAMES = _by_word(
    {
        "precip": "p pp ppt prec precip pcp prcp ptot rr rain rainfall precipitation "
        "precipitations niederschlag niederschlagshohe regen pluie pluies precipitacion lluvia "
        "precipitacao chuva",
        "tmax": "tmax tx maxt max+t hochsttemperatur",
        "tmin": "tmin tn mint min+t tiefsttemperatur",
        "tmean": "t mean+t tmean tavg tave tg tm tmoy tmed tmedia mitteltemperatur",
        "solar": "solar rs radn radiation radiation+solar exposure+solar radiation+shortwave "
        "shortwave swdown ghi",
        "pet": "pet pe etp et0 eto et+potential evap",
        "wind": "wind speed+wind u2",
        "wind10": "wind10 10m+wind 10m+speed+wind ws10 ws10m",
        "vp": "vp ea pressure+vapour pressure+vapor dampfdruck",
        "dewpoint": "dewpoint dew+point dewpoint+t dew+point+t td tdew taupunkt point+rosee "
        "punto+rocio orvalho+ponto",
        "humidity": "rh hr humidity humidity+relative",
        "streamflow": "q qobs qmm qls qm3s qmj qd flow flows flow+rate streamflow discharge runoff "
        "abfluss durchfluss debit debits caudal caudales gasto vazao",
        "et": "et aet eta actual+et",
        "soil_moisture": "sm moisture+soil bodenfeuchte",
        "stage": "stage level level+water height gage+height gauge+height wasserstand hauteur "
        "nivel cota",
        "value": "value values wert messwert valeur valor mean",
        "latitude": "gauge+lat gauge+latitude lat+station latitude+station breite latitud",
        "longitude": "gauge+lon gauge+longitude lon+station longitude+station longitud",
        "area": "area area+basin einzugsgebiet superficie",
        "id": "no+site number+site id+site code+site no+station number+station code+station "
        "gauge+no gauge+number basin+id catchment+id messstelle estacion estacao",
    }
)
_DATE_PARTS = _by_word(
    {
        "date": "date dates datum fecha data zeit zeitpunkt zeitstempel yyyymmdd datesr",
        "year": "year yr yyyy yy y jahr annee an ano anio agno",
        "month": "month mon mo mm mnth mth m monat mois mes",
        "day": "day dy dd da d tag jour dia",
        "doy": "doy yday jday day_of_year dayofyear julian_day julian jd",
        "hour": "hour hr hh h stunde heure hora",
        "minute": "minute min mi minuto",
        "clock": "time hh_mm uhrzeit",
    }
)
_INNER_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def unaccented(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFD", text) if not unicodedata.combining(c))


@lru_cache(maxsize=4096)
def loosely(header: str) -> tuple[str, str]:
    """The quantity that a header such as `Abfluss in m3/s` seems to name, and its unit."""
    name, unit = _name_and_unit(header)
    written = plain(unaccented(name))
    words = sorted(filter(None, (_SYNONYMS.get(word, word) for word in written.split("_"))))
    if words == ["et"] and "evap" in written and "transp" not in written:
        return "pet", unit  # as in a pan's record, and the files of rainfall-runoff models
    keys = "+".join(words), "+".join(word for word in words if word != "mean")
    return next(filter(None, map(_NAMES.get, keys)), ""), unit


def date_part(header: str) -> str:
    """Which part of a date or time a header names, if any."""
    return _DATE_PARTS.get(plain(unaccented(split_unit(header)[0])), "")


def _name_and_unit(header: str) -> tuple[str, str]:
    if found := list(_INNER_BRACKETS.finditer(header)):
        inner = next((each for each in found if everyday_unit(each[1])), found[-1])
        return f"{header[: inner.start()]} {header[inner.end() :]}", inner[1].strip()
    for gap in re.finditer(r",? (?:in|en|em) |[_ ,.]+", header, re.IGNORECASE):
        unit = header[gap.end() :]
        if everyday_unit(unit):
            return header[: gap.start()], unit
    if found_in_name := re.fullmatch(r"q(mm|ls|m3s)", header, re.IGNORECASE):
        return header, {"ls": "l/s"}.get(unit := found_in_name[1].lower(), unit)
    return header, ""
