"""Validate what the user passes, and convert it to the NumPy arrays that the package works on.

Input comes as pandas, polars, Arrow, NumPy or plain lists, and must give the same ranking in each.
A *row* is one item to rank. It has a *score*, and a *label* that names its group. The rows that
share a query id form a *list*, and each list is ranked on its own. Row indices, positions and
codes count from 0, and ranks from 1.

Read the modules in this order.

Tables and their columns:

- `_table`: `Table` and `Column`, the one reader of every argument that holds data.
- `_columns`: the column that a parameter such as `score_col` names.

What a column holds:

- `_scores`: `Scores` and tie-breakers, as numbers that sort exactly as the input does.
- `_labels`: `Labels`, groups as integer codes.
- `_spelling`: labels that are one group, written in different ways.
- `_queries`: `Queries`, the list that each row is in.

The whole input of a call:

- `_rows`: `Rows`, the input of a re-ranker.
- `_ranking`: `Ranking`, the input of a metric.
- `_matrix`: the input of `top_k`, with a row per list and a column per item.
- `_score_matrix` and `_cells`: the public `ScoreMatrix`, and its cells as rows.

Parameters:

- `_params`: numbers, flags, choices, and shares by label.
- `_quota`: the public `Quota` and `Reserve` classes.
"""
