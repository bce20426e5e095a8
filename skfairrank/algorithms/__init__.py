"""Integer arrays in, an order out. Internal: use the estimators.

Every algorithm works on many lists laid end to end, each sorted best first. ``groups[i]`` is the
group code of position i, and list q is ``offsets[q]:offsets[q + 1]``. The result, ``order``, has
the same layout: ``order[offsets[q] + r]`` is the position that takes fair rank r + 1 in list q.
"""

__all__: list[str] = []
