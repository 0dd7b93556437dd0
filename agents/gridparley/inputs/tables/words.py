"""What the words of a header mean, in the languages that downloads come in."""

import re
import unicodedata
from functools import lru_cache

from gridparley.inputs.table import Direction

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "ł": "l"})


def folded(text: str) -> str:
    """In lower case and without accents."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFD", text.casefold().translate(_LETTERS))
    return "".join(part for part in parts if not unicodedata.combining(part))


@lru_cache(maxsize=4096)
def spaced(text: str) -> str:
    """`HourUTC` and `hour_utc` as `hour utc`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text[:400])
    text = re.sub(r"\bA ?\+|\+A\b|\b1[.:_](?:8|29)[._]0\b", " import ", text)
    text = re.sub(r"\bA ?-(?!\w)|(?<!\w)-A\b|\b2[.:_](?:8|29)[._]0\b", " export ", text)
    text = re.sub(r"\b1[._]8[._]([1-9])\b", r" import t\1 ", text)
    text = re.sub(r"\b2[._]8[._]([1-9])\b", r" export t\1 ", text)
    return " ".join(re.findall(r"[^\W_]+", folded(text)))


class Words:
    """Whole words or phrases. A star stands for the rest of a compound."""

    def __init__(self, words: str) -> None:
        forms = (word.replace("*", r"\w*").replace("_", " ") for word in words.split())
        self.pattern = re.compile(rf"\b(?:{'|'.join(forms)})\b")

    def __call__(self, text: str) -> bool:
        return bool(self.pattern.search(spaced(text)))

    def are(self, text: str) -> bool:
        return bool(self.pattern.fullmatch(spaced(text)))


TIME = Words(
    "*time* *date* day dag tag jour *datum* dato data fecha *zeit* *tijd* tid* *aika czas* cas "
    "heure* hora* ora hour* uur stunde klokke* epoch unix* ts dt utc mtu period* start* begin* "
    "from von van fra fran debut end until bis yyyymmdd* last_changed last_updated mess_datum"
)
END = Words(
    "end ends ending *endtime* *enddate* endzeit* ende until till? to bis tot eind* fin fine fim "
    "hasta jusqu* au slut* loppu* paatty* koniec he"
)
START = Words("*start* begin* from von ab van vanaf fra fran debut desde inicio inizio alku* du od")
ASIDE = Words("revis* creat* publi* modif* updated inserted issued received download* export* run")
HOUR = Words("hours? hr he hh heures? horas? ora uur uren stunde std timme tunti godzina hodina")
PERIOD = Words("*period* interval* slot quarter* kwartier viertelstunde ptu isp sp position mtu")
MINUTE = Words("minutes? minuten? minuut minutos? min")
YEAR = Words("year yr yyyy jahr jaar annee ano anno ar vuosi rok")
MONTH = Words("month mo mm monat maand mois mes mese maned manad kuukausi")
DAY = Words("day dy dd tag dag jour dia giorno paiva")
DURATION = Words("duration dauer duur duree resolution resoluutio pas interval_length length")
UNIT = Words("units? uom *einheit *eenheid unites? unidad* unita enhed enhet yksikko* jednostka")
STATUS = Words(
    "*status* statut estado stato *quality qualit* kwaliteit kvalitet laatu flag* *dst* repeated "
    "valid* estimat* notes? comment* remarks? bemerkung* opmerking* omschrijving description "
    "currency wahrung weekday"
)
ENTITY = Words(
    "id lclid ptid geoid entity sensor *node* area zone region* location station stn site home "
    "house* "
    "building customer device channel kanal series name point variable metric meter ean* mprn "
    "mpan esiid prm pod cups nmi tunnus zahlpunkt* malepunkt*"
)
CODE = Words("number no nr nummer numero code serial account version pos group tyyppi unnamed")
VALUE = Words(
    "values? state wert waarde valeur valor* vaerdi verdi varde volume volumen quantity amount "
    "menge maengde maara reading"
)
FACTOR = Words("factor faktor facteur multiplier meter_multiplier scale_factor wandlerfaktor")
PRICE = Words("*price* *preis* *prijs* prix precio* *pris prezzo hinta")
NOT_ENERGY = Words(
    "gas* gaz water wasser eau m3 therms? cost* kosten cout* charges? *price* *preis* prijs* prix "
    "precio* pris* temp* humidity volt* v current amp* frequen* hz percent* pct factor *reactiv* "
    "blind* k?varh? k?vah? co2 lat* lon* credits? multiplier capacitie?f capacitive "
    "inductie?f inductive extra_device"
)
SIDE_FIGURE = Words(
    "max* min peak_demand *reactiv* blind* capacity forecast device_consumption "
    "calculated_(total|consumed|solar|grid|battery)"
)
COUNTER = Words(
    "cumul* kumul* counter *stand *standen index register* odometer lifetime meter_reading "
    "total_increasing today"
)
TOTAL = Words("*total* sum summe gesamt* totaal som mean average avg min* max* mittel* gemiddeld*")
NO_FLOW = Words(
    "no_consumption geen_verbruik pas_de_consommation aucune_consommation kein_verbrauch"
)
SESSION = Words("depart* disconnect* plug_?out unplug*")

IMPORT = Words(
    "import imports imported importa* offtake afname prelev* soutir* *bezug delivered levering "
    "geleverd from_grid purchased bought prelie* uttag pobor* pobran* kob forward inflow"
)
EXPORT = Words(
    "export exports exported exporta* inje[ck]t* injec* *einspeis* received return* terug* to_grid "
    "surplus* sold immess* immissione vertid* excedent* inmatning oddan* salg outflow ret "
    "reverse feed_out"
)
USE = Words("consum* consomm* usage use used *verbruik *verbrauch forbrug forbruk* kulutus")
YIELD = Words("generat* generaci* produc* produ[kz]* erzeugung opwek* tuotanto")
NET = Words("net netto")
FEED_IN = Words("feed_?in")
REGISTER = Words(
    r"tariff?_?\d *tarif* *tarief* electricity_[12] electricity_*_[12] elektriciteit_[12] rate_?\d "
    "t[1-6] f[1-3] l[1-3] ht nt hp hc off_?peak on_?peak peak "
    "shoulder day night dag nacht tag jour nuit dal piek normaal normal low high laag hoog "
    "pleines creuses punta llano valle"
)
FILLER = Words(
    "active actieve energy energie energia electric* elektri* strom stroom power real in of the "
    "grid total interval meter sensor heures [kmg]?wh? value volume *stand *standen"
)


def direction_of(text: str) -> tuple[Direction | None, bool]:
    """And whether the word can mean nothing else: `generation` may be all that a roof yields."""
    for inward, outward, sure in ((IMPORT, EXPORT, True), (USE, YIELD, False)):
        if inward(text) != outward(text) and (sure or not NET(text)):
            return ("import" if inward(text) else "export"), sure
        if inward(text):
            break
    return None, False
