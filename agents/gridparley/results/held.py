"""The prices and the weather of a live run, as its followed files last gave them."""

from bisect import insort

import numpy as np

from gridparley.inputs.site import Followed, Site
from gridparley.markets.horizon import Array
from gridparley.roles.agent import News


class Held:
    """The prices and the weather that really held. Records may arrive out of order."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.news: list[News] = []

    def add(self, news: News) -> None:
        insort(self.news, news, key=lambda each: each.start)

    def values(self, about: Followed) -> Array:
        site = self._site
        values = np.array(site.prices if about == "prices" else site.outdoor_c)
        for news in self.news:
            first = int((news.start - site.start) // site.interval_s)
            if news.about == about and 0 <= first <= len(values) - len(news.values):
                values[first : first + len(news.values)] = news.values
        return values

    @property
    def notices(self) -> list[str]:
        return list(dict.fromkeys(notice for news in self.news for notice in news.notices))
