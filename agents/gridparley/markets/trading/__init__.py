"""A commercial site's battery schedule, after Parandehgheibi et al.: its model and its solver."""
