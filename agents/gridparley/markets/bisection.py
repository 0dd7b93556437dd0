"""Find a market's price from what it wants at trial prices alone."""

#: The bracket closes to this share of a typical price.
TOLERANCE = 1e-4


class Bisection:
    """Demand never rises with price and supply never falls.

    So the price lies between each trial and what the supply asks for the demand at that trial.
    """

    def __init__(self, expected: float, price_range: tuple[float, float], typical: float) -> None:
        self._low, self._high = price_range
        self._tolerance = TOLERANCE * typical
        #: One price twice; or last of all the closed bracket, across which the residual is shared.
        self.trial = expected, expected

    def narrow(self, asked: float) -> bool:
        """Take the price at which the answer to `trial` clears. False if that price is final."""
        price, last = self.trial
        if price < last or price == asked or self._high - self._low <= self._tolerance:
            return False
        if asked > price:
            self._low, self._high = price, min(self._high, asked)
        else:
            self._low, self._high = max(self._low, asked), price
        middle = (self._low + self._high) / 2
        is_closed = self._high - self._low <= self._tolerance
        self.trial = (self._low, self._high) if is_closed else (middle, middle)
        return True
