"""The tables of English for reading text aloud.

They hold currencies, months, units, abbreviations and Roman numerals. The rules that apply them are
in `readings.py` and `numerals.py`. `decoder.written` uses the same tables to go the other way, from
spoken words to written forms.
"""

import re


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SCALES = ("thousand", "million", "billion", "trillion")
SHORT_SCALES = {
    "k": "thousand",
    "m": "million",
    "mm": "million",
    "mn": "million",
    "b": "billion",
    "bn": "billion",
    "t": "trillion",
    "tn": "trillion",
}
"""As they follow a sum of money, in any case."""
CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
    "€": ("euro", "euros", "cent", "cents"),
    "¥": ("yen", "yen", "sen", "sen"),
    "₹": ("rupee", "rupees", "paisa", "paise"),
}
"""The singular and plural of each unit, and of its hundredth."""
CURRENCY_CODES = {"USD": "$", "GBP": "£", "EUR": "€", "JPY": "¥", "INR": "₹"}
DOLLAR_COUNTRIES = {
    "US": "u s",
    "A": "australian",
    "AU": "australian",
    "C": "canadian",
    "CA": "canadian",
    "HK": "hong kong",
    "NZ": "new zealand",
    "S": "singapore",
}
"""As in `C$4`."""
MONTHS = {
    "January": "january",
    "February": "february",
    "March": "march",
    "April": "april",
    "May": "may",
    "June": "june",
    "July": "july",
    "August": "august",
    "September": "september",
    "October": "october",
    "November": "november",
    "December": "december",
    "Jan.": "january",
    "Feb.": "february",
    "Mar.": "march",
    "Apr.": "april",
    "Jun.": "june",
    "Jul.": "july",
    "Aug.": "august",
    "Sept.": "september",
    "Sep.": "september",
    "Oct.": "october",
    "Nov.": "november",
    "Dec.": "december",
}
MONTHS_BESIDE_DAYS = MONTHS | {month.rstrip("."): name for month, name in MONTHS.items()}
"""Alone, `Jan` is a name."""
UNITS = {
    "km": ("kilometer", "kilometers"),
    "m": ("meter", "meters"),
    "cm": ("centimeter", "centimeters"),
    "mm": ("millimeter", "millimeters"),
    "\u03bcm": ("micrometer", "micrometers"),
    "nm": ("nanometer", "nanometers"),
    "kg": ("kilogram", "kilograms"),
    "mi": ("mile", "miles"),
    "yd": ("yard", "yards"),
    "g": ("gram", "grams"),
    "mg": ("milligram", "milligrams"),
    "mcg": ("microgram", "micrograms"),
    "\u03bcg": ("microgram", "micrograms"),
    "L": ("liter", "liters"),
    "dL": ("deciliter", "deciliters"),
    "mL": ("milliliter", "milliliters"),
    "gal": ("gallon", "gallons"),
    "tsp": ("teaspoon", "teaspoons"),
    "tbsp": ("tablespoon", "tablespoons"),
    "Tbsp": ("tablespoon", "tablespoons"),
    "mmol": ("millimole", "millimoles"),
    "mmHg": ("millimeter of mercury", "millimeters of mercury"),
    "bpm": ("beat per minute", "beats per minute"),
    "kcal": ("kilocalorie", "kilocalories"),
    "m2": ("square meter", "square meters"),
    "km2": ("square kilometer", "square kilometers"),
    "m3": ("cubic meter", "cubic meters"),
    "V": ("volt", "volts"),
    "W": ("watt", "watts"),
    "dB": ("decibel", "decibels"),
    "Mbps": ("megabit per second", "megabits per second"),
    "ml": ("milliliter", "milliliters"),
    "lb": ("pound", "pounds"),
    "lbs": ("pound", "pounds"),
    "oz": ("ounce", "ounces"),
    "kW": ("kilowatt", "kilowatts"),
    "MW": ("megawatt", "megawatts"),
    "GW": ("gigawatt", "gigawatts"),
    "kWh": ("kilowatt hour", "kilowatt hours"),
    "KB": ("kilobyte", "kilobytes"),
    "MB": ("megabyte", "megabytes"),
    "GB": ("gigabyte", "gigabytes"),
    "TB": ("terabyte", "terabytes"),
    "ms": ("millisecond", "milliseconds"),
    "sec": ("second", "seconds"),
    "min": ("minute", "minutes"),
    "mins": ("minute", "minutes"),
    "hr": ("hour", "hours"),
    "hrs": ("hour", "hours"),
    "bp": ("basis point", "basis points"),
    "bps": ("basis point", "basis points"),
    "¢": ("cent", "cents"),
    "°": ("degree", "degrees"),
    "ft": ("foot", "feet"),
    "mph": ("mile per hour", "miles per hour"),
    "km/h": ("kilometer per hour", "kilometers per hour"),
    "Hz": ("hertz", "hertz"),
    "kHz": ("kilohertz", "kilohertz"),
    "MHz": ("megahertz", "megahertz"),
    "GHz": ("gigahertz", "gigahertz"),
    "°C": ("degree celsius", "degrees celsius"),
    "°F": ("degree fahrenheit", "degrees fahrenheit"),
}
"""The singular and plural of what may follow a number."""
PER = {"s": "second", "h": "hour", "d": "day", "wk": "week", "mo": "month", "yr": "year"} | {
    unit: singular for unit, (singular, _) in UNITS.items()
}
"""What follows the slash in `$5/mo` and `2 mg/kg`."""
BEFORE_NUMBERS = {
    "No.": "number",
    "Apt.": "apartment",
    "Art.": "article",
    "Ch.": "chapter",
    "Fig.": "figure",
    "Sec.": "section",
    "Vol.": "volume",
    "p.": "page",
    "pp.": "pages",
}
"""Abbreviations only where a number follows."""
SIGNS_OF_NUMBERS = {
    "+": "plus",
    "~": "about",
    "\u2248": "about",
    "#": "number",
    "'": "",
    "±": "plus or minus",
    "<": "less than",
    ">": "more than",
    "\u2264": "at most",
    "\u2265": "at least",
}
"""Signs that are said only before a number."""
TITLES = {
    "Mr.": ("mister",),
    "Mrs.": ("missus",),
    "Ms.": ("miz",),
    "Dr.": ("doctor",),
    "Prof.": ("professor",),
    "St.": ("saint",),
    "Mt.": ("mount",),
    "Ft.": ("fort",),
    "Gen.": ("general",),
    "Gov.": ("governor",),
    "Sen.": ("senator",),
    "Rep.": ("representative",),
    "Rev.": ("reverend",),
    "Capt.": ("captain",),
    "Col.": ("colonel",),
    "Lt.": ("lieutenant",),
    "Sgt.": ("sergeant",),
}
"""Abbreviations that a name follows, with their readings."""
ABBREVIATIONS = {
    "Mr": ("mister",),
    "Mrs": ("missus",),
    "Ms": ("miz",),
    "Dr": ("doctor",),
    "Prof": ("professor",),
    "Jr.": ("junior",),
    "Sr.": ("senior",),
    "Inc.": ("inc", "incorporated"),
    "Corp.": ("corp", "corporation"),
    "Co.": ("company",),
    "Ltd.": ("limited",),
    "Dept.": ("department",),
    "Ave.": ("avenue",),
    "Blvd.": ("boulevard",),
    "Rd.": ("road",),
    "etc.": ("et cetera",),
    "etc": ("et cetera",),
    "vs.": ("versus",),
    "vs": ("versus",),
    "v.": ("v", "versus"),
    "cf.": ("compare",),
    "al.": ("al",),
    "sq.": ("square",),
    "sq": ("square",),
    "w/o": ("without",),
    "b/c": ("because",),
    "y/o": ("year old",),
    "pct": ("percent",),
    "Mon.": ("monday",),
    "Tue.": ("tuesday",),
    "Tues.": ("tuesday",),
    "Wed.": ("wednesday",),
    "Thu.": ("thursday",),
    "Thurs.": ("thursday",),
    "Fri.": ("friday",),
    "IV": ("four", "i v"),
    "approx.": ("approximately",),
    "e.g.": ("for example", "e g"),
    "i.e.": ("i e", "that is"),
    "Ph.D.": ("p h d",),
    "PhD": ("p h d",),
    "OK": ("okay",),
    "C#": ("c sharp",),
    "w/": ("with",),
} | {short: (month,) for short, month in MONTHS.items() if short.endswith(".")}
SYMBOLS = {
    "&": "and",
    "%": "percent",
    "+": "plus",
    "=": "equals",
    "@": "at",
    "°": "degrees",
    "\u00d7": "times",
    "÷": "divided by",
    "§": "section",
    "¶": "paragraph",
}
ROMAN_NUMERALS = {
    tens + ones: 10 * ten + one
    for ten, tens in enumerate(["", "X", "XX", "XXX", "XL", "L", "LX", "LXX", "LXXX"])
    for one, ones in enumerate(["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"])
    if ten or one
}
PLAIN_NUMERALS = re.compile("II|III|VII|VIII|IX|X{1,3}(?:I{1,3}|IV|VI{1,3}|IX)(?<!^XI)")
"""The Roman numerals that are hardly ever anything else."""
COUNTED = _words(
    "Act Annex Appendix Article Basel Book Bowl Chapter Class Grade Level Part Phase Schedule "
    "Section Stage Tier Title Type Volume War class phase stage tier type"
)
"""A Roman numeral after one of these is a number: "Phase I" is "phase one"."""
RULERS = _words(
    "Alexander Benedict Charles Edward Elizabeth Frederick George Gregory Henry James John "
    "Leo Louis Napoleon Nicholas Paul Philip Pius Richard Wilhelm William"
)
"""After one of these it is an ordinal: "Henry VIII" is "henry the eighth"."""
SENTENCE_OPENERS = _words(
    "The This That These Those There Then They We He She It You Our My His Her Their And But So "
    "However If In As When What Why How After Although Because Everyone Nobody Some Many Most Now"
)
"""With their capital, they show that an abbreviation before them has ended its sentence."""
SHORT_WORDS = re.compile(
    "A[MNST]|B[EY]|[DGNST]O|[HMW]E|I[FNS]|MY|O[FHNR]|UP|ALL|AND|ANY|ARE|BIG|BUT|CAN|DAY|DID|END|FOR"
    "|GET|HA[DS]|HER|HI[MS]|[HN]OW|ITS|NEW|NOT|OFF|ONE|OU[RT]|SHE|THE|TOO|TWO|WA[SY]|WHY|YES|YOU"
)
"""In capitals these are stressed words, and no acronyms."""
