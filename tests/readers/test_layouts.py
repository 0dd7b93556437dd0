"""Downloads as publishers lay them out, written from known values across both clock changes."""

import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest

from gridparley.inputs.series import read_series
from gridparley.inputs.timeline import Timeline

CHANGES = {  # the days on which the clocks go forward and back
    "Europe": ((2025, 3, 30), (2025, 10, 26)),
    "America": ((2025, 3, 9), (2025, 11, 2)),
}
LAYOUTS = {}


@dataclass
class Row:
    start: datetime  # on the publisher's clock
    end: datetime
    value: float
    other: float  # the export, or another area's price
    number: int  # within its day, from 1

    @property
    def utc(self):
        return self.start.astimezone(UTC)


def three_days(zone, season, minutes):
    day = datetime(*CHANGES.get(zone.key.split("/")[0], CHANGES["Europe"])[season], tzinfo=zone)
    at, stop = ((day + timedelta(days=n)).astimezone(UTC) for n in (-1, 2))
    draw, step, rows = random.Random(1), timedelta(minutes=minutes), []
    while at < stop:
        start = at.astimezone(zone)
        number = rows[-1].number + 1 if rows and rows[-1].start.day == start.day else 1
        values = draw.randint(1, 999) / 100, draw.randint(1, 99) / 100
        rows.append(Row(start, (at + step).astimezone(zone), *values, number))
        at += step
    return rows


def layout(zone, minutes, unit, /, *, net=False, local="Asia/Tokyo", **options):
    """The scenario's zone is another than the file's, unless `local` is None."""

    def register(write):
        LAYOUTS[write.__name__] = write, ZoneInfo(zone), minutes, unit, net, local or zone, options

    return register


def lines(header, rows, write):
    return "\n".join([header, *map(write, rows)]) + "\n"


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def days(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row.start.day)]


@layout("Europe/Brussels", 15, "per MWh")
def entsoe_with_marks(rows):
    def stamp(at):
        near = at.hour in (1, 2, 3) and at.weekday() == 6
        return f"{at:%d/%m/%Y %H:%M:%S}" + f" ({at:%Z})" * near

    header = (
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    )
    form = '"{} - {}","BZN|NL","Without Sequence","{}","",""'
    return lines(header, rows, lambda r: form.format(stamp(r.start), stamp(r.end), r.value))


@layout("UTC", 60, "per MWh", column="BZN|NL")
def entsoe_in_utc_for_two_areas(rows):
    def write(r):
        span = f"{r.start:%d.%m.%Y %H:%M} - {r.end:%d.%m.%Y %H:%M}"
        return f"{span},BZN|BE,{r.other},EUR\n{span},BZN|NL,{r.value},EUR"

    return lines("MTU (UTC),Area,Day-ahead Price [EUR/MWh],Currency", rows, write)


@layout("Europe/Berlin", 15, "per MWh", column="Germany/Luxembourg")
def smard_in_english(rows):
    def stamp(at):
        return f"{at:%b} {at.day}, {at.year} {at.hour % 12 or 12}:{at:%M %p}"

    header = "Start date;End date;" + ";".join(
        f"{area} [€/MWh] Original resolutions" for area in ("Germany/Luxembourg", "DE/AT/LU")
    )
    return lines(header, rows, lambda r: f"{stamp(r.start)};{stamp(r.end)};{r.value:.2f};-")


@layout("Europe/Oslo", 60, "per MWh", column="Tromsø")
def nord_pool_as_a_web_page(rows):
    body = "".join(
        f"<tr><td>{r.start:%d-%m-%Y}</td><td>{r.start:%H}&nbsp;-&nbsp;{(r.start.hour + 1) % 24:02}"
        f"</td><td>{comma(r.other)}</td><td>{comma(r.value)}</td></tr>"
        for r in rows
    )
    return (
        '<html><body><table><thead><tr><td colspan="4">Elspot Prices in NOK/MWh</td></tr>'
        '<tr><td colspan="4">Data was last updated 31-12-2025</td></tr>'
        f"<tr><td></td><td>Hours</td><td>SYS</td><td>Troms&oslash;</td></tr></thead>{body}</table>"
    )


@layout("Europe/Oslo", 15, "per MWh", unit="eur_per_mwh")
def nord_pool_data_portal(rows):
    header = "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)"
    form = "%d.%m.%Y %H:%M:%S"
    return lines(header, rows, lambda r: f"{r.start:{form}};{r.end:{form}};{r.value}")


@layout("Europe/Berlin", 60, "per MWh")
def epex_a_row_a_day(rows):
    names = ["1", "2", "3A", "3B", *range(4, 25)]

    def write(day):
        cells = [str(r.value) for r in day]
        at = {23: 2, 24: 3, 25: 0}[len(day)]
        cells[at:at] = [""] * (25 - len(day))
        return f"{day[0].start:%d/%m/%Y},{','.join(cells)},0.1,9.9"

    header = f"Delivery day,{','.join(f'Hour {n}' for n in names)},Minimum,Baseload (1..24)"
    return lines(f"# 01/01/2026 12:00 : Prices - EUR/MWh\n{header}", days(rows)[::-1], write)


@layout("Europe/Copenhagen", 60, "per MWh", column="DK2 SpotPriceEUR")
def energinet_newest_first(rows):
    def write(r):
        both = f"{r.utc:%Y-%m-%d %H:%M};{r.start:%Y-%m-%d %H:%M}"
        return f"{both};DK1;1,5;{comma(r.other)}\n{both};DK2;2,5;{comma(r.value)}"

    return lines("HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", rows[::-1], write)


@layout("Europe/Madrid", 15, "per MWh", column="column 6")
def omie_without_a_header(rows):
    text = lines(
        "MARGINALPDBC;", rows, lambda r: f"{r.start:%Y;%m;%d};{r.number};{r.other};{r.value};"
    )
    return text + "*\n"


@layout("Europe/Madrid", 15, "per MWh")
def omie_with_quarters_of_hours(rows):
    def write(r):
        hour, quarter = divmod(r.number - 1, 4)
        return f"{r.start:%d/%m/%Y};H{hour + 1}Q{quarter + 1};{comma(r.value)};{r.other:.0f}"

    header = (
        "OMIE - Mercado de electricidad;Fecha Emisión :14/11/2025 - 13:10;;15/11/2025;Precios;\n\n"
        "Fecha;Periodo;Precio marginal (EUR/MWh);Potencia total (MW)"
    )
    return lines(header, rows, write)


@layout("America/Los_Angeles", 60, "per MWh", column="LMP")
def caiso_shuffled(rows):
    def write(r):
        times = ",".join(f"{at.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00" for at in (r.start, r.end))
        row = f"{times},{r.start:%Y-%m-%d},{r.number},0,TH_NP15,TH_NP15,DAM"
        return f"{row},LMP,LMP_PRC,0,{r.value},1\n{row},MCC,LMP_CONG_PRC,0,{r.other},2"

    header = (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE_ID,NODE,"
        "MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,POS,MW,GROUP"
    )
    return lines(header, random.Random(2).sample(rows, len(rows)), write)


@layout("America/New_York", 60, "per MWh", column="total_lmp_da")
def pjm(rows):
    def stamp(at):
        return f"{at.month}/{at.day}/{at.year} {at.hour % 12 or 12}:00:00 {at:%p}"

    header = (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,type,"
        "total_lmp_da,congestion_price_da,row_is_current,version_nbr"
    )
    form = "{},{},1,PJM-RTO,,ZONE,{},{},TRUE,1"
    return lines(
        header, rows, lambda r: form.format(stamp(r.utc), stamp(r.start), r.value, r.other)
    )


@layout("America/Chicago", 60, "per MWh", column="HB_WEST")
def ercot_by_hour_ending(rows):
    def write(r):
        at, flag = f"{r.start:%m/%d/%Y},{r.start.hour + 1:02}:00", "NY"[r.start.fold]
        return f"{at},HB_NORTH, {r.other},{flag}\n{at},HB_WEST, {r.value},{flag}"

    return lines(
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", rows, write
    )


@layout("America/Chicago", 15, "per MWh")
def ercot_by_hour_and_interval(rows):
    def write(r):
        at = f"{r.start:%m/%d/%Y},{r.start.hour + 1},{r.start.minute // 15 + 1}"
        return f"{at},{'NY'[r.start.fold]},HB_WEST,HU,{r.value}"

    header = (
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,"
        "Settlement Point Name,Settlement Point Type,Settlement Point Price"
    )
    return lines(header, rows, write)


@layout("Australia/Brisbane", 5, "per MWh")
def aemo(rows):
    header = "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"
    return lines(header, rows, lambda r: f"NSW1,{r.end:%Y/%m/%d %H:%M:%S},7000.5,{r.value},TRADE")


@layout("Europe/London", 30, "pence", column="value_inc_vat")
def octopus_agile(rows):
    def write(r):
        return f"{r.other},{r.value},{r.utc:%FT%TZ},{r.end.astimezone(UTC):%FT%TZ},"

    return lines(
        "value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method", rows[::-1], write
    )


@layout("Europe/London", 30, "pence", unit="p/kWh")
def octopus_agile_without_a_header(rows):
    return "\n".join(f"{r.utc:%FT%TZ},{r.start:%H:%M},C,London,{r.value}" for r in rows)


@layout("Europe/London", 30, "per MWh", local=None)
def settlement_periods(rows):
    header = "Settlement Date,Settlement Period,System Price (£/MWh)"
    return lines(header, rows, lambda r: f"{r.start:%d/%m/%Y},{r.number},{r.value}")


def fluvius(rows, header, names):
    def write(r):
        at = f'{r.start:%d-%m-%Y;%H:%M:%S};{r.end:%d-%m-%Y;%H:%M:%S};="5414488200";1SAG1;Digitaal'
        tariff = names[2 + (7 <= r.start.hour < 22)]
        flows = zip(names, (r.value, r.other), strict=False)
        return "\n".join(f"{at};{way} {tariff};{comma(kwh)};kWh;Ok;" for way, kwh in flows)

    return lines(header, rows, write)


@layout("Europe/Brussels", 15, "kWh", net=True)
def fluvius_in_dutch(rows):
    header = (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
        "Volume;Eenheid;Validatiestatus;Omschrijving"
    )
    return fluvius(rows, header, ("Afname", "Injectie", "Nacht", "Dag"))


@layout("Europe/Brussels", 15, "kWh", net=True)
def fluvius_in_french(rows):
    header = (
        "Du (date);De (heure);Au (date);À (heure);Code EAN;Compteur;Type de compteur;Registre;"
        "Volume;Unité;Statut de validation;Description"
    )
    return fluvius(rows, header, ("Prélèvement", "Injection", "nuit", "jour"))


@layout("Europe/Paris", 30, "kW")
def enedis(rows):
    header = (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur metier;Unite;Pas\n"
        "01234567890123;Courbe de charge;01/01/2025;31/12/2025;Consommation;W;\nHorodate;Valeur"
    )
    return lines(header, rows, lambda r: f"{r.end.isoformat()};{r.value * 1000:.0f}")


@layout("Europe/Dublin", 30, "kW", net=True)
def esb_by_end_time_newest_first(rows):
    def write(r):
        flows = (("Import", r.value), ("Export", r.other))
        form = "10000000001,000000000024,{1},Active {0} Interval (kW),{2:%d-%m-%Y %H:%M}"
        return "\n".join(form.format(*flow, r.end) for flow in flows)

    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time"
    return lines(header, rows[::-1], write)


@layout("Europe/Helsinki", 15, "kWh")
def finnish_datahub(rows):
    header = "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu"
    form = "643006966022791278;8716867000030;PT15M;kWh;{:%FT%TZ};{};OK"
    return lines(header, rows, lambda r: form.format(r.utc, comma(r.value)))


@layout("Europe/Copenhagen", 60, "kWh")
def danish_datahub_known_by_its_clock_changes(rows):
    header = "Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;Type"
    form = "571313104400000000;{:%Y-%m-%d %H.%M};{:%Y-%m-%d %H.%M};{} ;KWH   ;Målt  ;Tidsserier;"
    return lines(header, rows, lambda r: form.format(r.start, r.end, comma(r.value)))


@layout("Europe/Madrid", 60, "kWh", net=True, local=None)
def spanish_distributor(rows):
    header = "CUPS;Fecha;Hora;Consumo_kWh;Energia_vertida_kWh;Metodo_obtencion"
    form = "ES0021000000000000AA;{:%d/%m/%Y};{};{};{};R"
    return lines(
        header, rows, lambda r: form.format(r.start, r.number, comma(r.value), comma(r.other))
    )


@layout("Europe/Amsterdam", 15, "kWh", net=True)
def homewizard_with_an_idle_register(rows):
    totals, text = [8354.0, 4651.0, 3095.0, 7482.0], []
    for r in [*rows, Row(rows[-1].end, None, 0, 0, 0)]:
        text.append(f"{r.start:%Y-%m-%d %H:%M},{','.join(f'{n:.3f}' for n in totals)},{r.number}")
        totals[7 <= r.start.hour < 23] += r.value
        totals[2] += r.other
    return lines("time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W", text, str)


@layout("UTC", 10, "kWh", net=True)
def shelly(rows):
    header = "Date/time UTC,Active energy Wh (1),Returned energy Wh (1),Min V,Max V"
    form = "{:%Y-%m-%d %H:%M},{:.2f},{:.2f},230.1,233.5"
    return lines(header, rows, lambda r: form.format(r.start, r.value * 1000, r.other * 1000))


@layout("UTC", 60, "kWh", net=True)
def home_assistant_with_several_sensors(rows):
    text = []
    for name, part in (("grid_import", "value"), ("grid_export", "other")):
        total = 1000
        for r in [*rows, Row(rows[-1].end, None, 0, 0, 0)]:
            text.append(f"sensor.{name},{total:.2f},{r.start:%FT%T}.000Z")
            text.append(f"sensor.{name},unavailable,{r.start:%FT%H}:10:00.000Z")
            total += getattr(r, part)
    text += [f"sensor.temperature,{r.value},{r.start:%FT%H}:00:07.120Z" for r in rows]
    return lines("entity_id,state,last_changed", text, str)


@layout("America/Los_Angeles", 15, "kWh", net=True)
def pge_with_export(rows):
    def write(r):
        last = r.start + timedelta(minutes=14)
        return f"Electric usage,{r.start:%Y-%m-%d,%H:%M},{last:%H:%M},{r.value},{r.other},-$0.03,"

    header = (
        '\nName,A CUSTOMER\nAddress,"1 A ST, OAKLAND CA 946000000"\nAccount Number,1\n\n'
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES"
    )
    return lines(header, rows, write)


@layout("America/Los_Angeles", 60, "kWh", net=True)
def sce_in_daily_blocks(rows):
    text = "Energy Usage Information\nFor location: SCE\n"
    for day in days(rows):
        for way, part in (("Delivered", "value"), ("Received", "other")):
            text += f"\nData for period starting: {day[0].start:%F %T}  for 24 hours\n"
            text += f"Energy {way} time period,Usage(Real energy in kilowatt-hours),Quality\n"
            for r in day:
                text += f'"{r.start:%F %T}\xa0to {r.end:%F %T}","{getattr(r, part)}",""\n'
    return text


@layout("America/Los_Angeles", 15, "kWh", net=True)
def sdge(rows):
    def write(r):
        at = r.start
        when = f'"{at.month}/{at.day}/{at.year}","{at.hour % 12 or 12}:{at:%M %p}"'
        return f'"05551234",{when},"15","{r.value}","{r.other}","{r.value - r.other:.2f}"'

    header = (
        "Name,A CUSTOMER\nAddress,1 A ST San Diego CA 92101\nMeter Number,05551234\n"
        "Interval UOM,Minute(s)\nReading Start,1/1/2025 00:00\nReading End,12/1/2025 23:45\n"
        "Total Usage,817.415\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net"
    )
    return lines(header, rows, write)


@layout("America/New_York", 15, "kWh", local=None)
def con_edison(rows):
    def write(r):
        last = r.start + timedelta(minutes=14)
        return f"Electric usage,{r.start:%m/%d/%y,%H:%M},{last:%H:%M},{r.value},kWh,"

    return lines("TYPE,DATE,START TIME,END TIME,USAGE,UNITS,NOTES", rows, write)


@layout("America/Chicago", 15, "kWh", net=True)
def smart_meter_texas(rows):
    text = [
        f"'1044372000,{r.start:%m/%d/%Y},12/07/2025 07:40:29, {r.start:%H:%M}, {r.end:%H:%M},"
        f"{getattr(r, part)},A,{way}"
        for day in days(rows)
        for way, part in (("Consumption", "value"), ("Surplus Generation", "other"))
        for r in day
    ]
    header = (
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION"
    )
    return lines(header, text, str)


@layout("Australia/Brisbane", 30, "kWh", local=None, column="2 GC")
def a_row_a_day_for_several_customers(rows):
    def write(day):
        return "\n".join(
            f"{customer},{kind},{day[0].start:%d-%b-%y},"
            + ",".join(str(r.value if (customer, kind) == (2, "GC") else r.other) for r in day)
            for customer in (1, 2)
            for kind in ("GC", "GG")
        )

    times = ",".join(f"{r.end.hour}:{r.end:%M}" for r in days(rows)[0])
    return lines(f"Half hours in kWh\nCustomer,Category,date,{times}", days(rows), write)


@layout("Europe/Vienna", 15, "kWh", local=None)
def a_date_once_a_day_with_units_below_and_daily_sums(rows):
    def write(day):
        cells = [f";{r.start:%H:%M};{comma(r.value)}" for r in day]
        return f"{day[0].start:%d.%m.%Y}" + "\n".join(cells) + "\nSumme;;123,4"

    return lines("Datum;Uhrzeit;Verbrauch\n;;[kWh]", days(rows), write)


@layout("Europe/Berlin", 15, "kW", net=True)
def obis_codes_with_spreadsheet_days(rows):
    def write(r):
        day = (r.start.replace(tzinfo=UTC) - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(1)
        return f"{day:.5f};{r.value};{r.other}".replace(".", ",")

    return lines("Zeitstempel;1-1:1.29.0 (kW);1-1:2.29.0 (kW)", rows, write)


@layout("UTC", 60, "kW", net=True)
def units_in_the_cells(rows):
    def write(r):
        taken = f"{r.value} kW" if r.value > 1 else f"{r.value * 1000:.0f} W"
        return f"{r.start:%F %T} UTC,{taken},-{r.other} kW"

    return lines('"Time","Import","Export"', rows, write)


@layout("UTC", 30, "kWh", column="MAC02")
def homes_under_one_another(rows):
    text = [f"MAC01,Std,{r.start:%F %T}.0000000, {r.other} " for r in rows]
    text += [f"MAC02,Std,{r.start:%F %T}.0000000, {r.value} " for r in rows]
    return lines("LCLid,stdorToU,DateTime (GMT),KWH/hh (per half hour) ", text, str)


@layout("UTC", 60, "°C")
def knmi(rows):
    header = (
        "# SOURCE: ROYAL NETHERLANDS METEOROLOGICAL INSTITUTE (KNMI)\n"
        "# YYYYMMDD  : datum (YYYY=jaar;MM=maand;DD=dag)\n"
        "# T         : Temperatuur (in 0.1 graden Celsius) op 1.50 m hoogte\n"
        "# Q         : Globale straling (in J/cm2) per uurvak\n"
        "# STN,YYYYMMDD,   HH,    T,    Q\n"
    )
    form = "  260,{:%Y%m%d},{:5},{:5.1f},   12"
    return lines(header, rows, lambda r: form.format(r.start, r.number, r.value * 10))


@layout("Etc/GMT-2", 60, "°C")
def open_meteo(rows):
    header = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "52.52,13.42,38.0,7200,Europe/Berlin,GMT+2\n\n"
        "time,temperature_2m (°F),dew_point_2m (°F),shortwave_radiation (W/m²)"
    )
    return lines(header, rows, lambda r: f"{r.start:%FT%H:%M},{r.value * 1.8 + 32:.3f},30.5,0.0")


@layout("UTC", 60, "°C")
def pvgis(rows):
    header = (
        "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t8.000\n"
        "Radiation database:\tPVGIS-SARAH3\n\nNominal power (kWp):\t1.0\ntime,P,G(i),T2m,WS10m,Int"
    )
    text = lines(header, rows, lambda r: f"{r.start:%Y%m%d:%H%M},0.0,0.0,{r.value},1.5,0.0")
    return text + "\nP: PV system power (W)\nT2m: 2-m air temperature (degree Celsius)\n"


@layout("Etc/GMT+8", 30, "°C", unit="c", column="Temperature")
def year_month_day_hour_and_minute(rows):
    header = (
        "Source,Latitude,Longitude,Time Zone,Elevation\nNSRDB,32.7,-117.1,-8,20\n"
        "Year,Month,Day,Hour,Minute,GHI,Temperature"
    )
    form = "{0.year},{0.month},{0.day},{0.hour},{0.minute},0,{1}"
    return lines(header, rows, lambda r: form.format(r.start, r.value))


@layout("Europe/Paris", 60, "kW")
def columns_set_apart_by_spaces(rows):
    return lines("time               load_kw", rows, lambda r: f"{r.start:%F %H:%M}   {r.value}")


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_a_download_gives_the_values_that_it_was_written_from(tmp_path, name, season):
    write, zone, minutes, unit, net, local, options = LAYOUTS[name]
    rows = three_days(zone, season, minutes)
    (path := tmp_path / "download.csv").write_text(write(rows))
    quantity, factor = {
        "per MWh": ("price", 0.001),
        "pence": ("price", 0.01),
        "kWh": ("power", 60 / minutes),
        "kW": ("power", 1),
        "°C": ("temperature", 1),
    }[unit]
    run = Timeline(int(rows[0].start.timestamp()), minutes * 60, len(rows), ZoneInfo(local))
    series = read_series(path, run, quantity, **options)
    assert series.values == pytest.approx([(r.value - net * r.other) * factor for r in rows])
    assert not [note for note in series.notes if "gap" in note or "repeated" in note]
