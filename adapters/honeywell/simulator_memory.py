"""The settings of a simulated unit, in RAM and in EEPROM, and what a command may do to them."""

import re

from adapters.honeywell import codec
from adapters.honeywell.settings import Choice, Model, Numeric, Places, Setting, places, settings_of
from bridge.plugin import BadReply, DataType, Value

STRINGS = ("A", "B", "C", "D")
# Table 5.4.
_FACTORY = {
    "DU": "PSI", "U": "1.000", "F": "0", "X": "0", "Y": "0", "Z": "0", "TC": "OFF", "T": "0.0000",
    "I": "M002", "IC": "0", "RR": "0", "S2": "0", "S5": "0", "DS": "00S0", "OP": "ANEX", "MO": "X2M1",
    "DO": "E0N", "TO": "R0CN", "BP": "N", "ID": "90", "DA": "B", "AN": "OFF", "H": "0", "L": "0", "O": "0",
    "W": "0", "N": "0.0", "P": "11/15/02", "V": "02.4C5S2V", "M": "17.6psia", **dict.fromkeys(STRINGS, ""),
}  # fmt: skip
_PPT = {"DO": "E0", "V": "001.2", "M": "0020psig"}
_MULTIDROP = {"TO": "M1CN", "ID": "9000", "V": "02.4C5S4V"}
_WIDTHS = {"I": 3, "IC": 3, "RR": 2}
# Commands that set several places at once.
_JOINT = {"I": r"([RM])(\d+)", "MO": r"([XPT][24])([MN]\d)", "DS": r"(\d*)([CS])(\d)"}


class Rejected(Exception):
    """The unit does not take the command."""


class Memory:
    def __init__(self, model: Model, address: int, multidrop: bool, alternate: bool) -> None:
        self.settings = settings_of(model)
        self._is_ppt = model == "ppt"
        texts = _FACTORY | (_PPT if self._is_ppt else {}) | (_MULTIDROP if multidrop else {})
        codes = {setting.code for setting in self.settings.values()} | ({"TO"} if multidrop else set())
        self.ram: dict[str, Places] = {code: places(code, texts[code]) for code in codes}
        self.ram |= {"address": (str(address),), "headers": ("ALT" if alternate else "",), "baud": ("9600",)}
        self.eeprom = dict(self.ram)

    def text(self, code: str) -> str:
        if code == "ID":
            return self.ram[code][0] + (self.ram[code][1].zfill(2) if self.multidrop else "")
        *others, last = self.ram.get(code, ("",))
        return "".join(others) + last.zfill(_WIDTHS.get(code, 0))

    @property
    def multidrop(self) -> bool:
        return self.ram.get("TO", ("R",))[0] == "M"

    def value(self, name: str) -> Value:
        setting = self.settings[name]
        return setting.form.decode(self.ram[setting.code][setting.place])

    def put(self, name: str, value: Value) -> None:
        """Someone has set and stored it."""
        setting = self.settings[name]
        code = setting.code
        is_identity = isinstance(value, str) and not setting.writable
        after = (str(value),) if is_identity else setting.changed(self.ram[code], value)
        self.ram[code] = self.eeprom[code] = after

    def change(self, code: str, text: str) -> None:
        rows = [each for each in self.settings.values() if each.code == code and each.writable]
        if not rows:
            raise Rejected
        if code == "I" and re.fullmatch("[RM]0+", text):
            self.ram[code] = self.eeprom[code]
            return
        after = list(self.ram[code])
        joint = code in _JOINT and re.fullmatch(_JOINT[code], text)
        for place, part in enumerate(joint.groups()) if joint else [(None, text)]:
            if part and not (joint and self._is_ppt and part == "S"):
                setting, taken = _taken([each for each in rows if place in (None, each.place)], part)
                after[setting.place] = taken
        self._refuse_conflict(self.ram | {code: tuple(after)})
        self.ram[code] = tuple(after)
        if code == "T":
            self.ram["TC"] = ("ON",)
        if code in STRINGS:
            self.eeprom[code] = self.ram[code]

    def _refuse_conflict(self, ram: dict[str, Places]) -> None:
        if "W" in ram["OP"] and int(ram["IC"][0]):
            raise Rejected
        if ram.get("TO") != self.ram.get("TO") and ram["TO"][0] == "R" and self.ram["V"][0].endswith("4V"):
            raise Rejected
        is_fast = ram["I"][0] == "R" and int(ram["I"][1]) > 60
        if self._is_ppt and is_fast and ram["DA"][0] not in "ACMNO":
            raise Rejected


def _taken(rows: list[Setting], text: str) -> tuple[Setting, str]:
    """The place that takes `text`, and what it then holds. 5.1: a number past its range is clamped."""
    for setting in rows:
        form = setting.form
        if isinstance(form, Choice):
            fitting = [each for each in form.letters if _abbreviates(text, each)]
            if fitting:
                return setting, fitting[0]
        elif form.type is DataType.BOOL:
            if text in (form.encode(True), form.encode(False)):
                return setting, text
        elif form.type is DataType.STRING:
            if 0 < len(text) <= 8:
                return setting, text
        elif number := _number(text):
            if not isinstance(form, Numeric):
                return setting, str(min(max(int(number.value), 0), 99))
            value = min(max(float(form.decode(text)), form.minimum or 0), form.maximum or 0)
            return setting, form.encode(value)
    raise Rejected


def _abbreviates(text: str, letters: str) -> bool:
    """5.1: only as many characters count as tell the choices apart."""
    needed = 3 if letters.startswith("IN") else 2
    return text[:needed] == letters[:needed]


def _number(text: str) -> codec.Number | None:
    try:
        return codec.number(text)
    except BadReply:
        return None
