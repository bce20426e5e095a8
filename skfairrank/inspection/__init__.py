"""Check a ranking, report on it, explain one row's result, and plot it."""

# Reading order. The audit: `_pieces` divides the input, `_audit_input` gets a piece's ranking, and
# `_status` checks it. `_summary` reduces the piece to tallies, which `_merging` defines. Those of
# `_bounds`, `_groups`, `_moved` and `_reserves` become tables, and those of `_findings` and
# `_notes` become words. `_audit` merges them and builds the report. `_report` prints it, as
# `_tables` chooses, and `_html` writes the page.
# `_explain` works out why one row got its result, and `_explanation` puts that in words.
# `_impact` stands alone. The two displays draw the tables of `_plot_data` and `_search_curve`, with
# the helpers in `_plotting`.

from skfairrank.inspection._audit import audit
from skfairrank.inspection._explain import explain
from skfairrank.inspection._impact import impact_report
from skfairrank.inspection._ranking_display import RankingDisplay
from skfairrank.inspection._report import AuditReport
from skfairrank.inspection._tradeoff_display import TradeoffDisplay

__all__ = ["AuditReport", "RankingDisplay", "TradeoffDisplay", "audit", "explain", "impact_report"]
