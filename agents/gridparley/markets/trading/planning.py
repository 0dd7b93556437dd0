"""A commercial site's plans: alone, for each incentive, within a deal, and with no solver."""
