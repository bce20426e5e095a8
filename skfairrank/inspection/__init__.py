"""Check a ranking, report on it, explain one row's result, and plot it."""

# Each public name has a module here, and they can be read in any order. The package `_audit` does
# the work of `audit`, and `_plot` that of the two displays.

from skfairrank.inspection._explain import explain
from skfairrank.inspection._impact import impact_report
from skfairrank.inspection._ranking_display import RankingDisplay
from skfairrank.inspection._report import AuditReport, audit
from skfairrank.inspection._tradeoff_display import TradeoffDisplay

__all__ = ["AuditReport", "RankingDisplay", "TradeoffDisplay", "audit", "explain", "impact_report"]
