"""What chargers' exports call their columns, in the languages of Europe and America."""

import re
from unicodedata import normalize


def _any_of(*stems: str) -> re.Pattern[str]:
    return re.compile("|".join(stems))


START = _any_of(
    r"start|begin|arriv|aankomst|ankunft|ankomst|anfang|debut|inici|inizio|entrada|llegada|alku",
    r"alo[ai]|poczat|rozpocz|created|\bfrom\b|\bvo[nm]\b|\bvan\b|\bfra\b|\bfran\b|\bdesde\b",
    r"plug(ged)? ?in|\bconnect(ion|ed)?\b|angesteckt|eingesteckt|\btilkobl|\bbranche|\bconexi",
)
END = _any_of(
    r"\bend|end(e|ed)?\b|stop|finish|depart|vertrek|abfahrt|eind|\bfin(e|al)?\b|\bfim\b|slut",
    r"salida|loppu|paatt|koniec|zakoncz|termin|\bto\b|\bbis\b|\btot\b|\btill?\b|\bhasta\b|complet",
    r"plug(ged)? ?out|unplug|discon|decon|descon|abgesteckt|ausgesteckt|frakobl|debranch|\bdone\b",
)
PLUG = _any_of(r"plug|connect|arriv|depart|gesteckt|kobl|branche|conexi|connexi|park|total")
# Times and energies that are not what happened at the plug.
WISHED = _any_of(
    r"request|stated|estimat|expect|plann|geplant|target|schedul|modif|updat|posted|invoice",
    r"\bdone\b|\bmax|\bmin\b.*wh|capacit|remain|avail",
)
DURATION = _any_of(
    r"durat|dauer|\bduur|duur\b|duree|duraci|durac|varighe|kesto|czas trwania|\blength|\bdwell",
    r"(connected|connection|charg(e|ing)|park(ed|ing)|session|total|plug ?in) ?time",
    r"ladezeit|standzeit|laadtijd|ladetid|laddtid",
)
ENERGY = _any_of(
    r"wh\b|\bkwh|energ|consum|verbr|forbru|forbrauch|kulutus|lademenge|geladen|volume|zuzycie",
    r"charged|delivered",
)
DELIVERED = _any_of(r"total|gesamt|totaal|deliver|charged|geladen|consum|verbr|session")
NOT_ENERGY = _any_of(
    r"\bper\b|/|%|pri[cjsx]|preis|preci|cost|kost|cout|tari|\bfee|eur|usd|co2|\bpower\b|\bkw\b",
    r"solar|sonne|\bpv\b|green|grid|netz|\bnet\b|batter|peak|discharg|\bsoc\b",
)
METER = _any_of(r"meter|za?e?hler|compteur|index|stand|maler|matar|contador|contatore|reading")
CHARGER = _any_of(
    r"charger|charg(e|ing) ?(point|box|station)|station|evse|wallbox|load ?point|\bcp ?id|space",
    r"lade(punkt|saule|stasjon|boks|r\b)|laad(paal|punt)|ladd(are|box|punkt)|borne|\bpdc\b|serial",
    r"cargador|punto|colonnina|latauspiste|laturi|ladowark|device",
)
SOCKET = _any_of(r"connector|\bport\b|socket|outlet|anschlu|prise|uttak|uttag|conector")
USER = _any_of(
    r"user|driver|customer|nutzer|fahrer|gebruiker|utilisateur|usuario|utente|bru[gk]er|kayttaja",
    r"anvandare|vehic|fahrzeug|voertuig|kjoretoy|fordon|\bcar\b|\bauto\b|\bvin\b|plate|kennzeichen",
    r"rfid|\btag\b|card|karte|\bpas\b|laadpas|badge|token|kennung|\bchip",
)
NOT_A_NAME = _any_of(
    r"typ|status|model|\bmake\b|zip|postal|\bcity|address|\bstate\b|categor|level|wh\b|\bkw\b",
    r"firmware|power|cost|claimed",
)
SESSION = _any_of(r"session|charg|plug|depart|lade|laad|ladd|carga|ricarica|lataus|transaction")


def spoken(name: str) -> str:
    """`UTCTransactionStart` as "utc transaction start", without accents."""
    name = re.sub(r"([kKM]?)Wh", lambda unit: f" {unit[0].lower()} ", name[:200])
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    name = name.casefold().translate(str.maketrans({"ø": "o", "æ": "a", "ł": "l"}))
    name = re.sub("[\u0300-\u036f]", "", normalize("NFKD", name))
    return " ".join(re.findall(r"[^\W_]+|[/%]", name))
