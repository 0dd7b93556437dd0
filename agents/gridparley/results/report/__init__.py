"""The HTML pages of a run and of a study: one file each, which opens offline."""
