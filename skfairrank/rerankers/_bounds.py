"""Pickles of format 1 name this class. `skfairrank._formats` reads what they stored in it."""


class Bounds:
    pass
