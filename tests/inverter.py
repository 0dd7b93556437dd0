"""Modbus devices behind pyModbusTCP's server, which records every write.

A SunSpec device's registers are laid out, scaled and encoded by pysunspec2. The physics, the
timers and the quirks are ours.
"""

import struct
import threading
import time
from collections import defaultdict
from math import inf
from types import SimpleNamespace

from pyModbusTCP.server import DataHandler, ModbusServer
from sunspec2.device import Model

from gadgets import until

NO_FUNCTION, NO_ADDRESS, BAD_VALUE, FAILURE = 1, 2, 3, 4


class Refusal(Exception):
    pass


class Gateway(ModbusServer):
    """A unit id that it lacks gets no answer, and nothing does while `is_cut`."""

    def __init__(self, units):
        super().__init__("127.0.0.1", 0, no_block=True, data_hdl=_Handler(units))
        self.units, self.is_cut, self.asked = units, False, []
        self.mangle, self.hangs_up, self.lacks_functions = None, False, ()
        self.clients = set()
        self.start()
        self.port = self._service.server_address[1]

    def settings(self, driver, **keys):
        link = {"host": "127.0.0.1", "port": self.port, "poll_every": "0.05s", "timeout": "15s"}
        return {"driver": driver, **link, **keys}

    def close(self):
        self.is_cut = True
        threading.Thread(target=lambda: self._evt_running.wait(9) and self.stop()).start()

    def _engine(self, session):
        unit_id, function = session.request.mbap.unit_id, session.request.pdu.func_code
        self.clients.add(session.client.port)
        self.asked.append(unit_id)
        if self.hangs_up:
            self.hangs_up = False
            raise self.NetworkError
        if self.is_cut or unit_id not in self.units:
            session.response = SimpleNamespace(raw=b"")
        elif function in self.lacks_functions:
            session.response.pdu.build_except(function, NO_FUNCTION)
        else:
            super()._engine(session)
            if self.mangle:
                session.response = SimpleNamespace(raw=self.mangle(session.response.raw))


def _handled(verb, table):
    def handle(self, address, amount, info):
        unit = self.units[info.recv_frame.mbap.unit_id]
        try:
            with unit.lock:
                unit.advance()
                return self.Return(0, getattr(unit, verb)(table, address, amount))
        except Refusal as refusal:
            return self.Return(refusal.args[0])

    return handle


class _Handler(DataHandler):
    def __init__(self, units):
        super().__init__()
        self.units = units

    read_coils, write_coils = _handled("read", "coil"), _handled("write", "coil")
    read_h_regs, write_h_regs = _handled("read", "holding"), _handled("write", "holding")
    read_i_regs, read_d_inputs = _handled("read", "input"), _handled("read", "discrete")


class Plain:
    """Tables of values by address. `refused` and `ignored` hold addresses that are written."""

    def __init__(self, **tables):
        self.tables, self.lock = defaultdict(dict, tables), threading.RLock()
        self.writes, self.refused, self.ignored, self.unreadable = [], set(), set(), set()

    def advance(self):
        pass

    def read(self, table, address, count):
        addresses = range(address, address + count)
        if any(a not in self.tables[table] or a in self.unreadable for a in addresses):
            raise Refusal(NO_ADDRESS)
        return [self.tables[table][a] for a in addresses]

    def write(self, table, address, words):
        self.writes.append((address, *map(int, words)))
        if address in self.refused or address not in self.tables[table]:
            raise Refusal(FAILURE if address in self.refused else NO_ADDRESS)
        if address not in self.ignored:
            self.tables[table].update(enumerate(map(int, words), address))


class Wallbox(Plain):
    """After the map of Heidelberg's and Amperfied's, with a car on three phases.

    Any request feeds its watchdog, unless it is `fed_by` writes to one register.
    """

    def __init__(self, fed_by=None):
        super().__init__(input={5: 7, 14: 0, 17: 1, 18: 4464}, holding={257: 0, 261: 160, 262: 0})
        self.fed_by, self._fed_at = fed_by, time.monotonic()

    @property
    def amps(self):
        holding = self.tables["holding"]
        has_lapsed = 0 < holding[257] / 1000 < time.monotonic() - self._fed_at
        return holding[262 if has_lapsed else 261] / 10

    def read(self, table, address, count):
        self.tables["input"][14] = round(self.amps * 690)
        self._feed(None)
        return super().read(table, address, count)

    def write(self, table, address, words):
        super().write(table, address, words)
        self._feed(address)

    def _feed(self, address):
        if self.fed_by in (None, address):
            self._fed_at = time.monotonic()


class RelayBoard(Plain):
    """Coils 0 and 1, with each state that they have been in."""

    def __init__(self, first=0, second=0):
        super().__init__(coil={0: first, 1: second})
        self.course = [self.state]

    @property
    def state(self):
        return "{}:{}".format(*self.tables["coil"].values())

    def write(self, table, address, words):
        super().write(table, address, words)
        if self.state != self.course[-1]:
            self.course.append(self.state)


_PV = {"IDStr": "MPPT 1", "DCW": 0}
_PERCENT = {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2}
_USUAL = {
    1: {"Mn": "Peer", "Md": "Inverter", "SN": "1"},
    **{n: {"W": 0, "W_SF": 0, "St": 4} for n in (101, 102, 103)},
    **{n: {"W": 0.0, "St": 4} for n in (111, 112, 113)},
    121: {"WMax": 600, "WMax_SF": 1},
    123: {"WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0, **_PERCENT},
    124: {"WChaMax": 5000, "WChaMax_SF": 0, "StorCtl_Mod": 0, "ChaGriSet": 0, "ChaState": 5500}
    | {"ChaState_SF": -2, "InWRte": 10000, "OutWRte": 10000, "InOutWRte_SF": -2}
    | {"InOutWRte_RvrtTms": 0},
    160: {"DCW_SF": 0, "N": 4}
    | {"module": [_PV, {"IDStr": "MPPT 2"}, {"IDStr": "StCha 3"}, {"IDStr": "StDisCha 4"}]},
    **{n: {"W": 0, "W_SF": 0, "TotWhImp": 12345, "TotWh_SF": 1} for n in (201, 202, 203, 204)},
    **{n: {"W": 0.0, "TotWhImp": 123450.0} for n in (211, 212, 213, 214)},
    701: {"W": 0, "W_SF": 0, "InvSt": 3},
    702: {"WMax": 6000, "W_SF": 0},
    704: {"WMaxLimPctEna": 0, "WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": 0, **_PERCENT}
    | {"WSetEna": 0, "WSetMod": 0, "WSet": 0, "WSet_SF": 1, "WSetEnaRvrt": 1, "WSetRvrtTms": 0}
    | {"WSetPct": 0, "WSetPct_SF": -1},
    713: {"WHRtg": 10000, "WH_SF": 0, "SoC": 550, "Pct_SF": -1},
    714: {"DCW_SF": 0, "NPrt": 2, "Prt": [{"PrtTyp": 0}, {"PrtTyp": 1}]},
    802: {"WHRtg": 10000, "WHRtg_SF": 0, "SoC": 55, "SoC_SF": 0, "W": 0, "W_SF": 0},
}

#: For each point that enables a control: its timer, and what says whether it stays enabled.
_TIMERS = {
    "WMaxLim_Ena": ("WMaxLimPct_RvrtTms", None),
    "StorCtl_Mod": ("InOutWRte_RvrtTms", None),
    "WMaxLimPctEna": ("WMaxLimPctRvrtTms", "WMaxLimPctEnaRvrt"),
    "WSetEna": ("WSetRvrtTms", "WSetEnaRvrt"),
}

HYBRID = (1, 103, 121, 123, 160, 124)


class Inverter:
    """Of 6 kW, with no losses. Left alone, its battery takes `own_w`.

    `points` are raw values by name, None for not implemented. A timer starts with its enabling.
    """

    def __init__(self, models=HYBRID, base=40000, sun_w=3000, own_w=0, ends=True, **points):
        self.base, self.sun_w, self.own_w, self.ends = base, sun_w, own_w, ends
        self.lock, self.writes, self.refused, self.ignored = threading.RLock(), [], set(), set()
        self.longest_s, self.clamps, self.most_charge_w = inf, False, 5000
        self.meter_w, self.is_frozen, self._reverts = lambda: 0, False, {}
        self.lay_out(models, **points)

    def lay_out(self, numbers, **points):
        self.models = []
        for number in numbers:
            model = Model(number, data=_USUAL[number] | {k: v for k, v in points.items() if v})
            for name in points.keys() & model.points.keys():
                model.points[name].value = points[name]
            model.ID.value, model.L.value = number, len(model.get_mb()) // 2 - 2
            self.models.append(model)

    def point(self, name):
        return next((m.points[name] for m in self.models if name in m.points), None)

    def __getitem__(self, name):
        with self.lock:
            self._revert()
            return point.cvalue if (point := self.point(name)) else None

    def __setitem__(self, name, raw):
        self.point(name).value = raw

    @property
    def battery_w(self):
        watts = self.own_w
        if mode := self["StorCtl_Mod"]:
            most_w = self["WChaMax"] / 100
            watts = min(watts, self["InWRte"] * most_w) if mode & 1 else watts
            watts = max(watts, -self["OutWRte"] * most_w) if mode & 2 else watts
            watts = watts if self["ChaGriSet"] != 0 else min(watts, self.sun_w)
        elif self["WSetEna"]:
            watts = self.sun_w - self._set_w
        return max(min(watts, self.most_charge_w), -self._most_ac_w)

    @property
    def roof_w(self):
        most_w = min(self._most_ac_w, self._set_w if self["WSetEna"] else inf)
        return max(min(self.sun_w, most_w + self.battery_w), 0)

    @property
    def ac_w(self):
        return self.roof_w - self.battery_w

    @property
    def _set_w(self):
        return self["WSet"] if self["WSetMod"] else 60 * self["WSetPct"]

    @property
    def _most_ac_w(self):
        is_limited = self["WMaxLim_Ena"] or self["WMaxLimPctEna"]
        return 60 * self["WMaxLimPct"] if is_limited else 6000

    def expire(self):
        """As if its running timers had run out."""
        with self.lock:
            self._reverts = {name: 0 for name, moment in self._reverts.items() if moment < inf}

    def advance(self):
        if self.is_frozen:
            return
        roof_w, battery_w = self.roof_w, self.battery_w
        for model in self.models:
            if model.model_id == 160:
                flows = {"MPPT 1": roof_w, "StCha 3": battery_w, "StDisCha 4": -battery_w}
                for module in model.module:
                    if module.IDStr.value in flows:
                        module.DCW.cvalue = round(max(flows[module.IDStr.value], 0))
            elif model.model_id == 714:
                for port in model.Prt:
                    port.DCW.cvalue = round(-battery_w if port.PrtTyp.value else roof_w)
            elif model.model_id == 802:
                model.W.cvalue = round(-battery_w)
            elif "W" in model.points:
                is_meter = 200 < model.model_id < 300
                model.W.cvalue = round(self.meter_w() if is_meter else roof_w - battery_w)

    def read(self, table, address, count):
        start, parts = address - self.base, [b"SunS"]
        for model in self.models:
            at, size = sum(map(len, parts)) // 2, model.L.value + 2
            parts.append(model.get_mb() if at - count < start < at + size else bytes(2 * size))
        image = b"".join(parts) + b"\xff\xff\0\0" * self.ends
        if table != "holding" or start < 0 or 2 * (start + count) > len(image):
            raise Refusal(NO_ADDRESS)
        return list(struct.unpack_from(f">{count}H", image, 2 * start))

    def write(self, table, address, words):
        name, point = self._at(address, len(words))
        before = point.value
        point.set_mb(struct.pack(f">{len(words)}H", *words))
        self.writes.append((name, point.value))
        is_long = name.endswith("RvrtTms") and point.value > self.longest_s
        is_crossed = name.endswith("WRte") and self["InWRte"] + self["OutWRte"] < 0
        if is_long and self.clamps:
            point.value = self.longest_s
        elif is_long or is_crossed or name in self.refused:
            point.value = before
            raise Refusal(BAD_VALUE)
        elif name in self.ignored:
            point.value = before
        if name in _TIMERS:
            self._reverts[name] = time.monotonic() + (self[_TIMERS[name][0]] or inf)

    def _at(self, address, count):
        at = self.base + 2
        for model in self.models:
            for name, point in model.points.items():
                is_writable = point.pdef.get("access") == "RW"
                if (at + point.offset, point.len) == (address, count) and is_writable:
                    return name, point
            at += model.L.value + 2
        self.writes.append((address, None))
        raise Refusal(NO_ADDRESS)

    def _revert(self):
        for name, moment in list(self._reverts.items()):
            if time.monotonic() > moment:
                del self._reverts[name]
                after = _TIMERS[name][1]
                self[name] = self.point(after).value if after else 0


def trade(lane, price, condition):
    """Hold auctions at that price until a bid, and what follows it, meet the condition."""
    return until(lambda: (bid := lane.auction(price)) and not time.sleep(0.1) and condition(bid))
