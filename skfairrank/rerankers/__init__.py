"""The re-ranking estimators. Import them from ``skfairrank``."""

__all__: list[str] = []
