"""What a simulated unit makes of a pressure, in each of its formats."""

from adapters.honeywell import codec, scale
from adapters.honeywell.settings import CORRECTION_STEP, ROUTES_ASCII, ROUTES_BINARY
from adapters.honeywell.simulator_memory import Memory

SATURATION = 0.06  # of full scale, beyond the range


class Sensor:
    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        self.custom_per_psi = 1.0  # of the display unit in which F= was entered

    def _number(self, code: str) -> float:
        return float(self.memory.text(code) or 0)

    @property
    def range(self) -> scale.Range:
        factory = scale.factory_range(self.memory.text("M"))
        return scale.Range(
            self._number("F") / self.custom_per_psi or factory.full_scale, factory.differential
        )

    def excess(self, psi: float) -> float:
        """How far beyond the range, as a signed share of full scale."""
        limits = self.range
        return (psi - min(max(psi, limits.low), limits.full_scale)) / limits.full_scale

    def reading(self, psi: float) -> codec.Number:
        memory, limits = self.memory, self.range
        margin = SATURATION * limits.full_scale
        psi = min(max(psi, limits.low - margin), limits.full_scale + margin)
        slope = self._number("Y" if psi < 0 else "X")
        tare = self._number("T") if memory.text("TC") == "ON" else 0.0
        psi = (
            psi * (1 + slope * CORRECTION_STEP)
            + (self._number("Z") * CORRECTION_STEP - tare) * limits.full_scale
        )
        name = memory.text("DU")
        if name == "LCOM":
            return codec.Number(round(psi / limits.full_scale * scale.LCOM_COUNTS), self._decimals("PSI", 1))
        per_psi = {"USER": self._number("U"), "PFS": 100 / limits.full_scale}.get(name)
        per_psi = per_psi or scale.DISPLAY_UNITS[name].per_psi
        decimals = self._decimals(name, per_psi)
        return codec.Number(round(psi * per_psi * 10**decimals), decimals)

    def _decimals(self, name: str, per_psi: float) -> int:
        full_scale, signed = self.range.full_scale, "S" in self.memory.text("OP")
        if name == "PFS" and not signed:
            return 3
        column = scale.Range(20 if 17 < full_scale < 20 else full_scale)  # the HPB's table is that of 20 psi
        tabulated = scale.tabulated_decimals(name, column)
        most = 60000 if signed else 90000
        fitting = max((each for each in range(8) if full_scale * per_psi * 10**each <= most), default=0)
        return fitting if tabulated is None else min(fitting, tabulated)

    def ascii(self, number: codec.Number | None) -> str:
        if number is None or (self.memory.text("DA") or "B") not in ROUTES_ASCII:
            return ".."
        digits = f"{abs(number.value):.{number.decimals}f}"
        if number.counts < 0:
            return "-" + digits.removeprefix("0")
        return digits if set(self.memory.text("OP")).isdisjoint("FR") else " " + digits

    def binary(self, number: codec.Number | None, address: int, flagged: bool) -> bytes:
        mode = self.memory.text("OP")
        negative = bool(number and number.counts < 0)
        if number is None or (self.memory.text("DA") or "B") not in ROUTES_BINARY:
            field = codec.NO_DATA
        else:
            field = min(abs(number.counts), codec.NO_DATA - 1)
            if negative and "S" in mode:
                field |= codec.SIGN_BIT
        kind = (4 if address == codec.NULL_ADDRESS else 0) | (2 if flagged else 0) | (1 if negative else 0)
        header = codec.with_header(codec.BINARY_HEADERS[kind : kind + 1], bool(self.memory.text("headers")))
        return codec.pack(header, address, field, "C" in mode)
