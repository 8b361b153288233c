"""From a law to an answer: probabilities, periods, levels and the estimates that carry them.

A new question is worked out here, and given its public method in ``fits/questions.py``.
"""
