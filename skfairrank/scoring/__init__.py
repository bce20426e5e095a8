"""The Pipeline step that turns a model into a column of scores. Import it from ``skfairrank``."""

__all__: list[str] = []
