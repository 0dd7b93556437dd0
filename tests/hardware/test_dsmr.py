import sys

import pytest

from gadgets import until

IMPORT, EXPORT = "electricity_currently_delivered", "electricity_currently_returned"


def crc16(text):
    """CRC-16/ARC, as the P1 standard has it."""
    crc = 0
    for byte in text.encode():
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


def telegram(drawn="01.193*kW", fed="00.000*kW", stamp="241027023000S", is_old=False):
    lines = [] if is_old else ["1-3:0.2.8(50)", f"0-0:1.0.0({stamp})"]
    lines += ["1-0:1.8.1(001000.500*kWh)", "1-0:1.8.2(000234.000*kWh)", "1-0:2.8.1(000077.000*kWh)"]
    lines += [f"1-0:1.7.0({drawn})", f"1-0:2.7.0({fed})", "1-0:21.7.0(00.111*kW)"]
    text = "\r\n".join(["/ISk5\\2MT382-1000", "", *lines, "!"])
    return text + ("" if is_old else f"{crc16(text):04X}") + "\r\n"


@pytest.fixture
def meter(gadget, workbench):
    """Returns the powers that some messages give, and the bench."""
    bridge = gadget()
    bridge.retain("dsmr/json", {IMPORT: "9.000", EXPORT: "0.000"})
    bench, seen = workbench({"driver": "dsmr", **bridge.broker}, "meter"), []
    bench.driver.on_news = lambda: seen.append(bench.values)
    until(lambda: "no new reading" in bench.driver.problem)

    def feed(*messages):
        for topic, payload in (*messages, ("dsmr/json", {IMPORT: 77, EXPORT: 0})):
            bridge.say(topic, payload)
        until(lambda: bench.values.get("kw") == 77)
        feed.counters = [values.get("energy_kwh") for values in seen if values.get("kw", 77) != 77]
        return [round(values["kw"], 6) for values in seen if values.get("kw", 77) != 77]

    feed.bench = bench
    return feed


def test_raw_telegrams_of_each_version(meter):
    telegrams = [
        telegram(),
        telegram("00.200*kW", "02.700*kW").replace("\r", ""),
        telegram("0001.50*kW", "0000.00*kW", is_old=True),
        telegram("000450*W", "000000*W"),
    ]
    assert meter(*(("dsmr/raw", text) for text in telegrams)) == [1.193, -2.5, 1.5, 0.45]
    assert meter.counters == [1234.5] * 4


def test_a_damaged_telegram_is_ignored(meter):
    whole = telegram()
    damaged = [whole.replace("01.193", "07.193"), whole[:-6], whole[:-30], whole[20:], "/" * 9000]
    assert meter(*(("dsmr/raw", text) for text in (*damaged, telegram("01.193*kvar")))) == []
    assert "damaged" in meter.bench.warnings and "`kvar` is no unit" in meter.bench.warnings


def test_a_repeated_telegram_is_not_fresh_but_a_repeated_hour_is(meter):
    stamps = ["241027023000S", "241027023000S", "241027023000W", "000101000000W"]
    assert meter(*(("dsmr/raw", telegram(stamp=stamp)) for stamp in stamps)) == [1.193] * 3


def test_json_has_its_numbers_as_text_and_missing_is_not_zero(meter):
    counters = {"electricity_delivered_1": "10.5", "electricity_delivered_2": "2.0"}
    readings = [
        {IMPORT: "0.000", EXPORT: "1.250", **counters},
        {IMPORT: "0.300"},
        {IMPORT: "0.300", EXPORT: None},
    ]
    assert meter(*(("dsmr/json", reading) for reading in readings)) == [-1.25]
    assert meter.counters == [12.5]


def test_single_topics_are_read_in_pairs(meter):
    parts = [(EXPORT, "3.0"), (IMPORT, "0"), (EXPORT, "2.0"), (IMPORT, "1.0"), (EXPORT, "0")]
    assert meter(*((f"dsmr/reading/{field}", text) for field, text in parts)) == [-2, 1]


def test_without_the_parser_it_names_the_extra(meter, monkeypatch):
    monkeypatch.setitem(sys.modules, "dsmr_parser", None)
    assert meter(("dsmr/raw", telegram())) == []
    assert "gridparley[dsmr]" in meter.bench.warnings
