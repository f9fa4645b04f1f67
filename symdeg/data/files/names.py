"""What a column's name says about its role."""

import re
import unicodedata

# The first line with a word of the name decides: "reading time" is a time, "wear per hour" a value.
_VOCABULARY = (
    ("unit", "id identifier serial sn"),
    ("time", "time times date datetime timestamp age elapsed zeit datum temps tiempo fecha tempo"),
    ("summary", "mean average avg median total sum min max minimum maximum sd std stdev threshold limit"),
    ("value", "value values reading measurement measure degradation wear signal response y wert messwert valeur valor"),
    ("signal", "increase change growth length depth crack loss drift capacity resistance thickness percent output"),
    ("stress", "stress temp temperature temperatur temperatura celsius kelvin degrees degreesc degc fahrenheit degf"),
    ("time", "t h hr hrs hour hours khours day days week weeks month months year years minute minutes second seconds"),
    ("time", "sec cycle cycles kcycles kilocycles megacycles km miles mileage distance stunden tage zyklen heures"),
    ("time", "jours horas dias ciclos"),
    ("load", "voltage volts load humidity rh pressure current force"),
    ("unit", "unit units specimen sample device item part cell subject dut component coupon path name label"),
    ("unit", "laser wheel resistor battery einheit probe unite unidad muestra"),
)
_SUMMARIES = {*_VOCABULARY[2][1].split(), "totals", "grand total", "subtotal", "count", "summe", "mittelwert"}
_CATEGORIES = r"supplier|vendor|manufacturer|maker|material|formulation|packag|condition|storage|\b(type|group)\b"


def hint(name: str) -> str | None:
    """One of "unit", "time", "value", "stress"; "signal" or "load" for a likely value or stress; "summary"; or None."""
    plain = (
        unicodedata.normalize("NFKD", name.replace("°C", " celsius ").replace("°F", " fahrenheit "))
        .encode("ascii", "ignore")
        .decode()
    )
    # A unit of measure in brackets, as in "charge (A h)", counts only if it is all that the brackets hold.
    plain = re.sub(
        r"[(\[][^)\]]*[ /][^)\]]*[)\]]", lambda m: " degrees " if re.search("celsius|fahrenheit", m[0]) else "", plain
    )
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", plain)}
    if re.search(r"[0-9]", plain) or (len(words) > 1 and not re.search(r"[(\[_]h\b", plain)):
        words -= {"t", "h", "y"}  # T1 and "Lot H" are labels
    if "min" in words and len(words) > 1 and re.search(r"[(\[]min[)\]]", plain):
        words = words - {"min"} | {"minutes"}
    return next((role for role, known in _VOCABULARY if words & set(known.split())), None)


def is_category(name: str) -> bool:
    """Does the name tell of a kind of unit, such as its supplier, rather than of one unit or batch?"""
    return bool(re.search(f"(?i){_CATEGORIES}", name))


def is_batch(name: str) -> bool:
    return bool(re.search("(?i)batch|lot|charge", name))


def with_degrees(name: str, suffix: str) -> str:
    """A temperature's unit is known by its column's name, so that must say what cells such as "300 K" do."""
    found = re.fullmatch("(?i)°?(?:deg)?(k|f|kelvin|fahrenheit)", suffix)
    if not found or not (suffix.startswith("°") or hint(name) == "stress"):
        return name
    letter = found[1][0].upper()
    return name if re.search(f"(?i)(?<![a-z])(deg|temp)?{letter}(?![a-z])|kelvin|fahr", name) else f"{name} ({letter})"


def is_unit_title(cell: str) -> bool:
    """Is this a heading such as "Specimen ID", rather than the name of one unit, such as "Specimen A"?"""
    return bool(cell) and all(word.isalpha() and hint(word) == "unit" for word in cell.replace("_", " ").split())


def is_summary(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower().strip(" :") in _SUMMARIES


def stem(name: str) -> str:
    """A name less its numbering: "Cell 1" and "Cell 2" share a stem, as do "Unit A" and "Unit B"."""
    return re.sub(r"[0-9]+|(?<![^\W_])[A-Z]$|[\W_]", "", name).lower()
