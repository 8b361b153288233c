"""From a file to a table: bytes, cells, headings, times and values.

A new layout is a general rule here, or a row in ``agencies.py`` if only one agency has it.
"""
