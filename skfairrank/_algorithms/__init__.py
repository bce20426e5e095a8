"""Integer arrays and seats in, an order out. Internal: use the estimators.

Every algorithm works on many `Lists` at once. The result, ``order``, has their layout:
``order[offsets[q] + r]`` is the position that takes fair rank r + 1 in list q.
"""
