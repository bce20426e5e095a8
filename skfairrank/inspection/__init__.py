"""Check a ranking, report on it, explain one row's result, and plot it."""

# Reading order. The audit: `_audit_input` gets the ranking, `_status` checks it, `_findings` and
# `_notes` put that in words, and `_audit` and `_groups` build the tables. `_report` prints them,
# as `_tables` chooses, and `_html` writes the page.
# `_explain` works out why one row got its result, and `_explanation` puts that in words.
# `_impact` stands alone. The two displays draw the tables of `_plot_data`, with the helpers in
# `_plotting`.

from skfairrank.inspection._audit import audit
from skfairrank.inspection._explain import explain
from skfairrank.inspection._impact import impact_report
from skfairrank.inspection._ranking_display import RankingDisplay
from skfairrank.inspection._report import AuditReport
from skfairrank.inspection._tradeoff_display import TradeoffDisplay

__all__ = ["AuditReport", "RankingDisplay", "TradeoffDisplay", "audit", "explain", "impact_report"]
