"""What ``assess`` does with one variable's annual maxima, for many cells at once.

Arrays have the cells first. No number of one cell depends on which others stand beside it.
"""
