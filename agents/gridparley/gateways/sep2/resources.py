"""The resources that we serve or read, with the elements that we use, in the format of 2018."""

from pydantic_xml import attr, element

from gridparley.gateways.sep2.values import (
    Exponent,
    Flags,
    Int48,
    Interval,
    Lfdi,
    Link,
    Mrid,
    Percent,
    Power,
    Reduction,
    Seconds,
    Text,
    UInt8,
    UInt16,
    UInt32,
    Xml,
    optional,
)


class Resource(Xml):
    """A class has the name of its element."""

    href: str | None = attr(default=None, max_length=2000)


class Identified(Resource):
    mrid: Mrid = element("mRID")
    description: Text | None = optional("description")


class FunctionSets(Resource):
    response_programs: Link | None = optional("DemandResponseProgramListLink")
    der_programs: Link | None = optional("DERProgramListLink")
    tariffs: Link | None = optional("TariffProfileListLink")
    time: Link | None = optional("TimeLink")


class DeviceCapability(FunctionSets):
    poll_rate: UInt32 | None = attr("pollRate", default=None)
    end_devices: Link | None = optional("EndDeviceListLink")
    mirrors: Link | None = optional("MirrorUsagePointListLink")


class FunctionSetAssignments(FunctionSets):
    mrid: Mrid = element("mRID")


class Time(Resource):
    now: Seconds = element("currentTime")
    dst_end: int = element("dstEndTime")
    dst_offset: int = element("dstOffset")
    dst_start: int = element("dstStartTime")
    quality: UInt8 = element()
    offset: int = element("tzOffset")


class EndDevice(Resource):
    category: Flags | None = optional("deviceCategory")
    lfdi: Lfdi | None = optional("lFDI")
    availabilities: Link | None = optional("LoadShedAvailabilityListLink")
    sfdi: int = element("sFDI")
    changed: Seconds = element("changedTime")
    assignments: Link | None = optional("FunctionSetAssignmentsListLink")
    registration: Link | None = optional("RegistrationLink")


class Registration(Resource):
    registered: Seconds = element("dateTimeRegistered")
    pin: UInt32 = element("pIN")


class DemandResponseProgram(Identified):
    active: Link | None = optional("ActiveEndDeviceControlListLink")
    threshold: Power | None = optional("availabilityUpdatePowerChangeThreshold")
    controls: Link | None = optional("EndDeviceControlListLink")
    primacy: UInt8 = element()


class DERProgram(Identified):
    active: Link | None = optional("ActiveDERControlListLink")
    controls: Link | None = optional("DERControlListLink")
    primacy: UInt8 = element()


class EventStatus(Xml):
    state: UInt8 = element("currentStatus")
    since: Seconds = element("dateTime")
    is_overlapped: bool = element("potentiallySuperseded", default=False)


class Event(Identified):
    reply_to: str | None = attr("replyTo", default=None, max_length=2000)
    wanted: Flags | None = attr("responseRequired", default=None)
    created: Seconds = element("creationTime")
    status: EventStatus = element("EventStatus")
    interval: Interval = element("interval")


class EndDeviceControl(Event):
    category: Flags = element("deviceCategory")
    is_mandatory: bool = element("drProgramMandatory")
    is_increase: bool = element("loadShiftForward")
    reduction: Reduction | None = optional("TargetReduction")


class Modes(Xml):
    generation_limit: Percent | None = optional("opModMaxLimW")
    target: Power | None = optional("opModTargetW")


class DERControl(Event):
    modes: Modes = element("DERControlBase")
    category: Flags | None = optional("deviceCategory")


class Response(Resource):
    created: Seconds | None = optional("createdDateTime")
    lfdi: Lfdi = element("endDeviceLFDI")
    status: UInt8 | None = optional("status")
    subject: Mrid = element()


class DrResponse(Response):
    applied: Reduction | None = optional("AppliedTargetReduction")


class DERControlResponse(Response):
    pass


class LoadShedAvailability(Resource):
    duration: UInt32 | None = optional("availabilityDuration")
    power: Power | None = optional("sheddablePower")


class ReadingType(Resource):
    accumulation: UInt8 | None = optional("accumulationBehaviour")
    commodity: UInt8 | None = optional("commodity")
    qualifier: UInt8 | None = optional("dataQualifier")
    direction: UInt8 | None = optional("flowDirection")
    interval_s: UInt32 | None = optional("intervalLength")
    kind: UInt8 | None = optional("kind")
    phase: UInt8 | None = optional("phase")
    multiplier: Exponent | None = optional("powerOfTenMultiplier")
    unit: UInt8 | None = optional("uom")


class Reading(Xml):
    quality: Flags | None = optional("qualityFlags")
    period: Interval | None = optional("timePeriod")
    value: Int48 | None = optional("value")


# Where an element repeats, a search in any order would take quadratic time.


class MirrorReadingSet(Identified, search_mode="ordered"):
    period: Interval = element("timePeriod")
    readings: list[Reading] = element("Reading", default=[])


class MirrorMeterReading(Identified, search_mode="ordered"):
    sets: list[MirrorReadingSet] = element("MirrorReadingSet", default=[])
    reading: Reading | None = optional("Reading")
    reading_type: ReadingType | None = optional("ReadingType")


class MirrorUsagePoint(Identified, search_mode="ordered"):
    roles: Flags = element("roleFlags")
    service: UInt8 = element("serviceCategoryKind")
    status: UInt8 = element()
    lfdi: Lfdi = element("deviceLFDI")
    meters: list[MirrorMeterReading] = element("MirrorMeterReading", default=[])
    post_rate: UInt32 | None = optional("postRate")


class MirrorMeterReadingList(Resource, search_mode="ordered"):
    meters: list[MirrorMeterReading] = element("MirrorMeterReading", default=[])


class TariffProfile(Identified):
    currency: UInt16 | None = optional("currency")
    multiplier: Exponent | None = optional("pricePowerOfTenMultiplier")
    primacy: UInt8 = element()
    components: Link | None = optional("RateComponentListLink")
    service: UInt8 = element("serviceCategoryKind")


class RateComponent(Identified):
    reading_type: Link = element("ReadingTypeLink")
    roles: Flags = element("roleFlags")
    intervals: Link = element("TimeTariffIntervalListLink")


class TimeTariffInterval(Event):
    blocks: Link | None = optional("ConsumptionTariffIntervalListLink")
    tier: UInt8 = element("touTier")


class ConsumptionTariffInterval(Resource):
    block: UInt8 = element("consumptionBlock")
    price: Int48 | None = optional("price")
    start_value: Int48 = element("startValue")
