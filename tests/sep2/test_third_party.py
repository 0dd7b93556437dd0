"""py20305's client as an external home, against our server and the real transactive agent."""

import asyncio

import pytest
from lxml import etree
from py20305.client.http import Sep2Client
from py20305.client.tls import TlsConfig
from py20305.models.sep import sep
from py20305.xml.serialization import from_xml

from gridparley.messages.response import Control, Pledge, Receipt, Request, Usage
from sep2.peer import build, model
from sep2.rig import GUEST, event, home, hour
from support import at


class Guest:
    """It knows only the path of the capabilities."""

    def __init__(self, site, runner):
        pem, self.site, self.run = site.keyring.of("guest"), site, runner.run
        tls = TlsConfig(pem, pem, site.keyring.authority)
        self.http = Sep2Client(f"https://127.0.0.1:{site.port}", tls, server_2018_compat=True)
        self.lfdi = bytes.fromhex(self.http.client_lfdi)
        self.top = self.run(self.http.get("/dcap", sep.DeviceCapability))
        (self.device,) = self.every(self.top.end_device_list_link, "EndDevice")
        link = self.device.function_set_assignments_list_link
        (self.sets,) = self.every(link, "FunctionSetAssignments")
        link = self.sets.demand_response_program_list_link
        (self.program,) = self.every(link, "DemandResponseProgram")

    def every(self, link, name):
        pages = self.run(self.http.get_list(link.href, model(f"{name}List")))
        field = next(n for n, f in type(pages[0]).model_fields.items() if _tag(f) == name)
        return [item for page in pages for item in getattr(page, field)]

    def post(self, href, kind, **fields):
        return self.run(self.http.post(href, build(kind, **fields)))

    def controls(self):
        return self.every(self.program.end_device_control_list_link, "EndDeviceControl")

    def scheduled(self, is_mandatory, other_than=None):
        def found():
            for control in self.controls():
                is_new = control.event_status.current_status == 0 and control.m_rid != other_than
                if is_new and control.dr_program_mandatory == is_mandatory:
                    return control

        return self.site.wait(found)

    def respond(self, control, status, watts=None):
        applied = watts and build(sep.AppliedTargetReduction, type_value=2, value=watts)
        terms = {"end_device_lfdi": self.lfdi, "subject": control.m_rid, "status": status}
        self.post(control.reply_to, sep.DrResponse, applied_target_reduction=applied, **terms)

    def mirror(self):
        terms = {"role_flags": b"\0\3", "service_category_kind": 0, "status": 1}
        href, kind = self.top.mirror_usage_point_list_link.href, sep.MirrorUsagePoint
        return self.post(href, kind, m_rid=b"\1" * 16, device_lfdi=self.lfdi, **terms)

    def report(self, href, start, minutes, value, quality=None, **kind):
        period = build(sep.DateTimeInterval, start=hour(start), duration=minutes * 60)
        self.post(
            href,
            sep.MirrorMeterReading,
            m_rid=bytes([kind["uom"], kind.get("flow_direction", 0)]),
            reading=build(sep.Reading, value=value, time_period=period, quality_flags=quality),
            reading_type=build(sep.ReadingType, **kind),
        )


def _tag(field):
    return getattr(field, "xsdata_metadata", {}).get("name")


@pytest.fixture
def join():
    with asyncio.Runner() as runner:
        guests = []
        yield lambda site: guests.append(Guest(site, runner)) or guests[-1]
        for guest in guests:
            runner.run(guest.http.close())


def until_asked(site):
    return site.run(stop=lambda: site.to("guest", Request))


def test_py20305_completes_a_negotiation(rig, join):
    site = until_asked(rig([GUEST, home(kw=3)], event(1, 0.5, kw=4)))
    guest = join(site)
    assert guest.run(guest.http.get(guest.sets.time_link.href, sep.Time)).current_time.value == int(
        site.host.now
    )
    registration = guest.run(guest.http.get(guest.device.registration_link.href, sep.Registration))
    assert sum(map(int, str(registration.p_in.value))) % 10 == 0

    first = guest.scheduled(is_mandatory=False)
    assert (first.target_reduction.type_value.value, first.target_reduction.value) == (2, 2000)
    assert (first.interval.start.value, first.interval.duration) == (hour(1), 1800)
    mirror = guest.mirror()
    guest.report(mirror, 1, 30, 3000, quality=b"\0\x40", uom=38)
    power = build(sep.ActivePower, multiplier=2, value=15)
    link = guest.device.load_shed_availability_list_link
    guest.post(link.href, sep.LoadShedAvailability, sheddable_power=power)
    guest.respond(first, 1)
    guest.respond(first, 5, watts=1200)
    second = guest.scheduled(is_mandatory=False, other_than=first.m_rid)
    assert second.target_reduction.value == 1500
    guest.respond(second, 5)

    agreed = guest.scheduled(is_mandatory=True)
    assert agreed.target_reduction.value == 1500
    assert [c.event_status.current_status for c in guest.controls()] == [0, 2, 2]
    guest.respond(agreed, 1)
    assert not site.wait(lambda: site.heard("guest", Receipt))[0].declined

    (tariff,) = guest.every(guest.sets.tariff_profile_list_link, "TariffProfile")
    (component,) = guest.every(tariff.rate_component_list_link, "RateComponent")
    period = guest.every(component.time_tariff_interval_list_link, "TimeTariffInterval")[0]
    (block,) = guest.every(
        period.consumption_tariff_interval_list_link, "ConsumptionTariffInterval"
    )
    assert block.price * 10.0**tariff.price_power_of_ten_multiplier.value == pytest.approx(0.1)

    # 1.6 kW in each interval: as 400 Wh, and as 5 minutes at 1 kW with 10 at 1.9 kW.
    site.run(1.25)
    guest.report(mirror, 1, 15, 400, uom=72, accumulation_behaviour=4)
    site.wait(lambda: site.heard("guest", Usage))
    site.run(1.5)
    guest.report(mirror, 1.25, 5, 1, uom=38, power_of_ten_multiplier=3)
    guest.report(mirror, 1.25 + 5 / 60, 10, 1900, uom=38)
    site.wait(lambda: len(site.heard("guest", Usage)) == 2)
    (case,) = site.run().cases
    share = case.homes["guest"]
    assert (share.promised_kw, share.baseline_kw) == ([1.5, 1.5], [3, 3])
    assert (share.metered_kw, share.declined, case.promised_kw) == ([1.4, 1.4], False, 4)


@pytest.mark.parametrize(("status", "pledged_kw"), [(5, 2.0), (4, 0.0)])
def test_a_bare_response_is_a_whole_pledge(rig, join, status, pledged_kw):
    site = until_asked(rig([GUEST], event(1, 0.5, kw=2)))
    guest = join(site)
    guest.respond(guest.scheduled(is_mandatory=False), status)
    pledge = site.wait(lambda: site.heard("guest", Pledge))[0]
    assert (pledge.kw, pledge.available_kw, pledge.baseline_kw) == (pledged_kw, pledged_kw, ())


@pytest.mark.parametrize("start", [0.25, 1])
def test_a_proposal_that_nobody_answers_is_cancelled_before_it_starts(rig, join, start):
    site = until_asked(rig([GUEST], event(start, 0.5, kw=2)))
    guest = join(site)
    site.run(start + 0.24)
    rounds = {request.round for request in site.to("guest", Request)}
    assert len(site.to("guest", Request)) > len(rounds)
    site.wait(lambda: len(guest.controls()) == len(rounds))
    for control in guest.controls():
        assert control.event_status.current_status == 2
        assert control.event_status.date_time.value < control.interval.start.value


def test_storage_gets_a_target_and_a_cancelled_event_runs_to_the_end_of_its_interval(rig, join):
    terms = event(1, 1, kw=2, generation_limit=0.25, cancelled=at(1.3))
    site = until_asked(rig([GUEST], terms))
    guest = join(site)
    storage = guest.device.model_copy(
        update={"device_category": sep.DeviceCategoryType(value=b"\2\0\0\0")}
    )
    assert guest.run(guest.http.put(guest.device.href, storage)) == 204
    guest.respond(guest.scheduled(is_mandatory=False), 5)
    guest.respond(guest.scheduled(is_mandatory=True), 1)
    site.wait(lambda: site.heard("guest", Receipt))
    (program,) = guest.every(guest.sets.derprogram_list_link, "DERProgram")
    limit, target = (
        c.dercontrol_base for c in guest.every(program.dercontrol_list_link, "DERControl")
    )
    assert (limit.op_mod_max_lim_w.value, target.op_mod_target_w.value) == (2500, 2000)

    site.run(stop=lambda: not site.to("guest", Control)[-1].periods)

    def agreed():
        controls = [control for control in guest.controls() if control.dr_program_mandatory]
        return [
            (c.interval.start.value, c.interval.duration, c.event_status.current_status)
            for c in controls
        ]

    site.wait(lambda: len(agreed()) == 2)
    assert agreed() == [(hour(1), 3600, 4), (hour(1.25), 900, 1)]


def test_every_link_leads_to_a_resource_that_py20305_can_read(rig, join):
    site = until_asked(rig([GUEST], event(1, 1, kw=2, generation_limit=0.5)))
    guest = join(site)
    guest.mirror()
    guest.post("/edev/1/lsl", sep.LoadShedAvailability, sheddable_percent=5000)
    guest.respond(guest.scheduled(is_mandatory=False), 5)
    guest.scheduled(is_mandatory=True)
    waiting, seen, kinds = ["/dcap", "/rsps/1/rsp/1"], set(), set()
    while waiting:
        seen.add(href := waiting.pop())
        status, body = site.ask("GET", f"{href}?l=9")
        assert status == 200, href
        root = etree.fromstring(body)
        kinds.add(kind := etree.QName(root).localname)
        from_xml(body, model(kind))
        waiting += set(root.xpath("//@href")) - seen - set(waiting)
    listed = {"EndDevice", "FunctionSetAssignments", "LoadShedAvailability", "MirrorUsagePoint"}
    listed |= {"DemandResponseProgram", "EndDeviceControl", "DERProgram", "DERControl"}
    listed |= {"TariffProfile", "RateComponent", "TimeTariffInterval", "ConsumptionTariffInterval"}
    alone = {"DeviceCapability", "Time", "Registration", "ReadingType", "DrResponse"}
    assert kinds == {*alone, *listed, *(f"{kind}List" for kind in listed)}
