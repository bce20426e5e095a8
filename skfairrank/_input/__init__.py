"""Validate what the user passes, and convert it to the NumPy arrays that the package works on.

Input comes as pandas, polars, Arrow, NumPy or plain lists, and must give the same ranking in each.
A *row* is one item to rank. It has a *score*, and a *label* that names its group. The rows that
share a query id form a *list*, and each list is ranked on its own. Row indices, positions and
codes count from 0, and ranks from 1.

Read the modules in this order.

Tables and their columns:

- `_table`: `Table` and `Column`, one interface to every dataframe library.
- `_values`: a column's values as a NumPy or pandas array.
- `_columns`: the column that a parameter such as `score_col` names.

What a column holds:

- `_scores`: `Scores`, numbers that sort exactly as the input does.
- `_labels`: `Labels`, groups as integer codes.
- `_spelling`: labels that are one group, written in different ways.
- `_multilabel`: columns that give a row several labels.
- `_queries`: `Queries`, the list that each row is in.
- `_ties`: the column that breaks ties in score.

The whole input of a call:

- `_rows`: `Rows`, the input of a re-ranker.
- `_matrix`: `ScoreMatrix`, the input of `top_k`, with a row per list and a column per item.
- `_ranking`: `Ranking`, the input of a metric.
- `_alignment`: the warning about pandas arguments whose indexes are in different orders.

Parameters:

- `_params`: numbers, flags and choices.
- `_shares`: shares by label.
- `_quota` and `_reserve`: the public `Quota` and `Reserve` classes.
"""
