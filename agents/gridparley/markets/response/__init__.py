"""The mathematics of negotiated demand response, after Fattahi et al. (2020)."""
