"""See and defend a ranking: did the bounds hold, who paid for it, and why this delta?"""

from skfairrank.inspection._audit import audit
from skfairrank.inspection._impact import impact_report
from skfairrank.inspection._ranking_display import RankingDisplay
from skfairrank.inspection._report import AuditReport
from skfairrank.inspection._tradeoff_display import TradeoffDisplay

__all__ = ["AuditReport", "RankingDisplay", "TradeoffDisplay", "audit", "impact_report"]
