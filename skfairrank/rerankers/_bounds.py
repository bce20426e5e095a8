"""A class that pickles of format 1 refer to by name, so it has to stay importable from here."""


class Bounds:
    """Receives the stored attributes, which `_persistence` then converts."""
