"""The hot spot of an oil-filled distribution transformer, by the model of IEC 60076-7."""

from dataclasses import dataclass
from math import exp

#: That standard's values for natural cooling. At rated load and 20 °C the hot spot is at 98 °C.
TOP_OIL_RISE_K, WINDING_RISE_K = 55.0, 23.0
LOSS_RATIO, OIL_EXPONENT, WINDING_EXPONENT = 5.0, 0.8, 1.6
OIL_TIME_S = 180 * 60

#: Nothing is known of the time before a run, so the oil starts as at this share of the rating.
USUAL_LOAD = 0.5


@dataclass(frozen=True)
class Heat:
    """The winding follows the load within minutes, so only the oil has a state."""

    rating_kw: float
    oil_rise_k: float

    @classmethod
    def steady(cls, rating_kw: float, kw: float) -> "Heat":
        losses = (1 + LOSS_RATIO * (kw / rating_kw) ** 2) / (1 + LOSS_RATIO)
        return cls(rating_kw, TOP_OIL_RISE_K * losses**OIL_EXPONENT)

    @classmethod
    def at_first(cls, rating_kw: float) -> "Heat":
        return cls.steady(rating_kw, USUAL_LOAD * rating_kw)

    def after(self, kw: float, seconds: float) -> "Heat":
        final_k = self.steady(self.rating_kw, kw).oil_rise_k
        kept = exp(-seconds / OIL_TIME_S)
        return Heat(self.rating_kw, final_k + (self.oil_rise_k - final_k) * kept)

    def hot_spot_c(self, kw: float, ambient_c: float) -> float:
        winding_k: float = WINDING_RISE_K * abs(kw / self.rating_kw) ** WINDING_EXPONENT
        return ambient_c + self.oil_rise_k + winding_k

    def bearable_kw(self, hot_spot_c: float, ambient_c: float, seconds: float) -> float:
        """The load that brings the hot spot to that temperature in that time."""
        low, high = 0.0, 10 * self.rating_kw
        for _ in range(40):
            kw = (low + high) / 2
            is_hot = self.after(kw, seconds).hot_spot_c(kw, ambient_c) > hot_spot_c
            low, high = (low, kw) if is_hot else (kw, high)
        return low
