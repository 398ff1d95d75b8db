"""Backward chaining, with tabling. It works on terms, and reads the store through `view.py`."""
