"""Fuzz the event parser: valid texts are grown from the grammar, then damaged."""

import random

import numpy as np

import bayesmev as bm
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.parser import parse_event
from bayesmev.risk.events.predicates import Points

COLUMNS = {"a": np.array([-1.0, 0.0, 2.0]), "b c": np.array([3.0, 1e300, -0.5])}
SPLICES = [*"()`,.e+-*/<>=&|~ \n\0²٣é", "**", "not ", "1e999", "max(", "(" * 33, "-" * 40]


def expression(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(["a", "`b c`", "0", "1", "2.5", "1e308", "1e-320"])
    left, right = expression(rng, depth - 1), expression(rng, depth - 1)
    forms = [f"{left} {rng.choice(['+', '-', '*', '/', '**'])} {right}", f"-{left}", f"({left})"]
    return rng.choice([*forms, f"log({left})", f"exp({left})", f"max({left}, {right})"])


def event(rng, depth):
    if not depth or rng.random() < 0.4:
        return f"{expression(rng, 3)} {rng.choice(['>', '<', '>=', '<='])} {expression(rng, 2)}"
    left, right = event(rng, depth - 1), event(rng, depth - 1)
    return rng.choice([f"{left} and {right}", f"({left}) | {right}", f"not {left}"])


def run(runs, workers):
    rng, runs, accepted = random.Random(0), runs or 100_000, 0
    for _ in range(runs):
        text = event(rng, 2)
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(SPLICES) + text[at + rng.randrange(3) :]
        try:
            with np.errstate(all="raise"):
                parsed = parse_event(text, list(COLUMNS))
                parsed.trend(dict.fromkeys(COLUMNS, 1)), Box.fits(parsed)
                holds = parsed.holds(Points(COLUMNS))
        except bm.InputError:
            continue
        assert holds.shape == (3,), text
        accepted += 1
    print(f"{runs:,} texts: {accepted:,} events, and an InputError for the rest")
