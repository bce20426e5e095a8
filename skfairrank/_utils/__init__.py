"""Small tools that every other package uses.

- `_typing`: the type aliases.
- `_compile`: `Kernel`, which runs one loop as plain Python on small input and compiled on large.
- `_diagnostics`: the warnings, as data and as text.
- `_text`, `_progress`: pieces of wording, and the progress bar.
"""
