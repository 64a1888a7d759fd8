"""The tables of English for reading text aloud."""

import re

SCALES = ("thousand", "million", "billion", "trillion")
SHORT_SCALES = {
    "k": "thousand",
    "m": "million",
    "mm": "million",
    "mn": "million",
    "b": "billion",
    "bn": "billion",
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
    "Aug.": "august",
    "Sept.": "september",
    "Sep.": "september",
    "Oct.": "october",
    "Nov.": "november",
    "Dec.": "december",
}
UNITS = {
    "km": ("kilometer", "kilometers"),
    "cm": ("centimeter", "centimeters"),
    "mm": ("millimeter", "millimeters"),
    "nm": ("nanometer", "nanometers"),
    "kg": ("kilogram", "kilograms"),
    "mg": ("milligram", "milligrams"),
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
    "min": ("minute", "minutes"),
    "hr": ("hour", "hours"),
    "hrs": ("hour", "hours"),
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
TITLES = {
    "Mr.": ("mister",),
    "Mrs.": ("missus",),
    "Ms.": ("miz",),
    "Dr.": ("doctor",),
    "Prof.": ("professor",),
    "St.": ("saint", "street"),
    "Mt.": ("mount",),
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
    "Dr": ("doctor",),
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
    "approx.": ("approximately",),
    "e.g.": ("for example", "e g"),
    "i.e.": ("i e", "that is"),
    "Ph.D.": ("p h d",),
    "OK": ("okay",),
} | {short: (month,) for short, month in MONTHS.items() if short.endswith(".")}
SYMBOLS = {
    "&": "and",
    "%": "percent",
    "+": "plus",
    "=": "equals",
    "@": "at",
    "°": "degrees",
    "\u00d7": "times",
}
ROMAN_NUMERALS = {
    "II": 2,
    "III": 3,
    "IV": 4,
    "VII": 7,
    "VIII": 8,
    "IX": 9,
    "XII": 12,
    "XIII": 13,
    "XIV": 14,
}
"""Those that are hardly ever anything else."""
SHORT_WORDS = re.compile(
    "A[MNST]|B[EY]|[DGNST]O|[HMW]E|I[FNS]|MY|O[FHNR]|UP|ALL|AND|ANY|ARE|BIG|BUT|CAN|DAY|DID|END|FOR"
    "|GET|HA[DS]|HER|HI[MS]|[HN]OW|ITS|NEW|NOT|OFF|ONE|OU[RT]|SHE|THE|TOO|TWO|WA[SY]|WHY|YES|YOU"
)
"""In capitals these are stressed words, and no acronyms."""
