"""What files call each quantity, in five languages. Products' own names are in the catalog."""

from typing import NamedTuple

from awrax.inputs.unit_words import by_word


class Names(NamedTuple):
    """Each is a list of words."""

    usual: str = ""
    loose: str = ""
    """These give way to a usual name. Words that are joined by + may come in any order."""
    standard: str = ""
    """CF's."""
    hint: str = ""
    """A pattern for what only resembles it."""


_SHORTWAVE = "surface_downwelling_shortwave_flux"
NAMES = {
    "precip": Names(
        "rain rainfall precipitation prcp",
        "p pp ppt pre prec pcp ptot rr prate mtpr tprate precipitations niederschlag "
        "niederschlagshohe regen pluie pluies precipitacion lluvia precipitacao chuva",
        "precipitation_flux precipitation_amount lwe_precipitation_rate "
        "lwe_thickness_of_precipitation_amount",
        r"^(?!.*(evap|snow|flow|runoff)).*(prec|rain|prcp|pluie|nieder|lluvia|^p\b)",
    ),
    "solar": Names(
        "solar_radiation solar_exposure",
        "rs radn srad radiation radiation+shortwave shortwave swdown swrad dswrf down+ssr "
        "msdwswrf sdswrf ghi",
        f"{_SHORTWAVE}_in_air {_SHORTWAVE} integral_wrt_time_of_{_SHORTWAVE}_in_air "
        f"integral_of_{_SHORTWAVE}_in_air_wrt_time",
        r"^(?!.*(net|long|therm|clear|up|top|toa)).*(sol|short|glob|rad|^sw(?!e)|^rs)",
    ),
    "tmax": Names(
        "t_max maximum_temperature", "tx tmx maxt hochsttemperatur", "air_temperature",
        r"^(?!.*(dew|soil)).*(max|high|hot|^tx)",
    ),
    "tmin": Names(
        "t_min minimum_temperature", "tn tmn mint tiefsttemperatur", "air_temperature",
        r"^(?!.*(dew|soil)).*(min|low|cold|^tn)",
    ),
    "tmean": Names("", "t tavg tave tg tm tmoy tmed tmedia mitteltemperatur", "air_temperature"),
    "pet": Names(
        "", "pe etp et0 eto potet et+potential",
        "water_potential_evaporation_flux water_potential_evaporation_amount", "evap|^et|^pe",
    ),
    "wind": Names("wind_speed windspeed", "u2 wind2 ws2", "", "wind|^u2|^ws"),
    "wind10": Names("", "10m+wind 10m+speed+wind ws10 ws10m"),
    "vp": Names(
        "vapour_pressure vapor_pressure", "ea vap dampfdruck",
        "water_vapor_partial_pressure_in_air water_vapor_pressure", r"vap|^ea?\b",
    ),
    "dewpoint": Names(
        "", "dew+point dewpoint+t dew+point+t td tdew taupunkt point+rosee punto+rocio "
        "orvalho+ponto", "dew_point_temperature",
    ),
    "humidity": Names("", "rh hr rhum relhum humidity+relative", "relative_humidity"),
    "lai": Names(standard="leaf_area_index"),
    "fpar": Names(
        standard="fraction_of_surface_downwelling_photosynthetic_radiative_flux_absorbed_by_"
        "vegetation"
    ),
    "albedo": Names(standard="surface_albedo"),
    "qtot": Names("runoff", "mrro ro", "runoff_flux runoff_amount"),
    "streamflow": Names(
        "flow discharge runoff",
        "q qobs qmm qls qm3s qmj qd flows flow+rate abfluss durchfluss debit debits caudal "
        "caudales gasto vazao",
    ),
    "et": Names("", "aet eta actual+et"),
    "soil_moisture": Names("", "sm bodenfeuchte"),
    "stage": Names(
        "", "level level+water height gage+height gauge+height wasserstand hauteur nivel cota"
    ),
    "value": Names("", "values wert messwert valeur valor mean"),
    "id": Names(
        "", "no+site number+site id+site code+site no+station number+station code+station "
        "gauge+no gauge+number basin+id catchment+id messstelle estacion estacao",
    ),
    "latitude": Names(
        "lat", "gauge+lat gauge+latitude lat+station latitude+station breite latitud", "", "lat"
    ),
    "longitude": Names(
        "lon long", "gauge+lon gauge+longitude lon+station longitude+station longitud", "", "lon"
    ),
    "x": Names("easting", "coord+x point+x rechtswert"),
    "y": Names("northing", "coord+y point+y hochwert"),
    "area": Names("catchment_area drainage_area", "area+basin einzugsgebiet superficie"),
    "reach": Names("reach_id segment comid link"),
    "downstream": Names("downstream_id to to_id next_down nextdownid tocomid", hint="down|next"),
    "upstream_area": Names("uparea"),
    "length": Names("", "len length+reach", hint="len"),
    "slope": Names("", "gradient", hint="grad"),
    "width": Names(), "celerity": Names(), "diffusivity": Names(), "leakiness": Names(),
    "surface": Names("surface_area", hint="area"),
    "capacity": Names(hint="stor|vol"),
    "release": Names(hint="outflow"),
    "rate": Names(hint="demand"),
    "dem": Names("elevation elevtn wflow_dem", "elv z height"),
    "flow_directions": Names(
        "flow_direction wflow_ldd local_drain_direction",
        "ldd d8 dir fdir fdr flwdir flowdir dir+flow",
    ),
}  # fmt: skip
ID_NAMES = ("gauge", "gauge_id", "catchment", "station", "station_id", "stationid", "id", "name")
DATE_NAMES = ("date", "yyyy_mm_dd", "datetime", "date_time", "timestamp", "time", "day")
SYNONYMS = by_word({
    "": "daily total sum amount observed obs measured gauged air 2m at of river stream channel bed "
    "global incoming de du la del do da journalier journaliere diaria diario totale observe "
    "observado",
    "mean": "avg ave average mittel mittlere mittlerer mittelwert tagesmittel tagesmittelwert "
    "moyen moyenne moy media medio med",
    "max": "maximum maximale maxima maximo",
    "min": "minimum minimale minima minimo",
    "t": "temp temperature temperatur temperatura lufttemperatur tair t2m",
    "et": "evap evaporation evapotranspiration verdunstung evapotranspiracion evaporacion "
    "evapotranspiracao evaporacao",
    "potential": "pot reference ref potentielle potenzielle potencial",
    "wind": "ws wspd windspeed windgeschwindigkeit vent viento vento",
    "humidity": "hum feuchte luftfeuchte luftfeuchtigkeit humidite humedad umidade",
    "relative": "rel relativa",
    "radiation": "rad strahlung globalstrahlung rayonnement radiacion radiacao irradiance",
})  # fmt: skip
DATE_PARTS = by_word({
    "date": "date dates datum fecha data zeit zeitpunkt zeitstempel yyyymmdd datesr",
    "year": "year yr yyyy yy y jahr annee an ano anio agno",
    "month": "month mon mo mm mnth mth m monat mois mes", "day": "day dy dd da d tag jour dia",
    "doy": "doy yday jday day_of_year dayofyear julian_day julian jd",
    "hour": "hour hr hh h stunde heure hora", "minute": "minute min mi minuto",
    "clock": "time hh_mm uhrzeit",
})  # fmt: skip
_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
)
MONTHS = tuple(_MONTHS[0].split())
MONTH_NUMBER = {"mrz": 3} | {
    spelled: number
    for names in _MONTHS
    for number, name in enumerate(names.split(), 1)
    for spelled in (name, name[:3], name[:4])
    if spelled != "jui"  # June or July
}
PARTS_OF_PRECIP = ({"rainnc", "rainc"}, {"rainf", "snowf"}, {"lsp", "cp"}, {"prra", "prsn"})
"""Pairs that weather models write apart, and whose sum is the precipitation."""
