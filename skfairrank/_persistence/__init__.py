"""What a pickle of a fitted estimator holds, and how older pickles are opened.

Read `_encoding` for the current format, and then `_migrations` for the earlier ones.
"""
