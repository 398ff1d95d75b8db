"""Soufflé's language, lowered to our own rules.

parsing → tree ─┬─ declarations ─────────────────────────────────── cells (a row's text, by its types)
                └─ alternatives → scopes → inference → lowering ─── program
"""
