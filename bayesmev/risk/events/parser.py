"""Event text, parsed against a whitelist and never evaluated.

From loosest to tightest: ``or``, ``and``, ``not``, comparisons, sums, products, signs, powers.
``|``, ``&`` and ``~`` are the words, as in pandas' ``query``.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.risk.events.expressions import (
    MANY_ARGUMENTS,
    ONE_ARGUMENT,
    Call,
    Chain,
    Column,
    Expression,
    Number,
)
from bayesmev.risk.events.predicates import All, AnyOf, AtLeast, Comparison, Not, Predicate

MOST_CHARACTERS = 10_000
MOST_NESTING = 32

TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|`(?P<quoted>[^`]*)`"
    r"|(?P<symbol>\*\*|>=|<=|[-+*/()<>,&|~])"
    r"|(?P<space>\s+)"
)
WORDS = {"&": "and", "|": "or", "~": "not"}
HINTS = {
    "=": "Compare with >, >=, < or <=; equality has probability zero",
    "!": "Write 'not' for negation",
    "^": "Write ** for a power",
    "`": "This backtick is never closed",
}

Node = Predicate | Expression


class Token(NamedTuple):
    kind: str
    text: str
    position: int


class Parser:
    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text, self.names, self.depth, self.at = text, names, 0, 0
        if len(text) > MOST_CHARACTERS:
            self.fail(f"Event text is limited to {MOST_CHARACTERS:,} characters", MOST_CHARACTERS)
        self.tokens = [*self._scan(), Token("end", "", len(text))]

    def _scan(self) -> Iterator[Token]:
        position = 0
        while position < len(self.text):
            match = TOKEN.match(self.text, position)
            if match is None:
                character = self.text[position]
                hint = f"{character!r} is not allowed; put backticks round an awkward column name"
                self.fail(HINTS.get(character, hint), position)
            kind = str(match.lastgroup)
            text = match[kind]
            if kind == "symbol" or (kind == "name" and text in WORDS.values()):
                yield Token("symbol", WORDS.get(text, text), position)
            elif kind != "space":
                yield Token(kind, text, position)
            position = match.end()

    def fail(self, cause: str, position: int) -> NoReturn:
        bare = re.sub("`[^`]*`", "", self.text)
        awkward = [
            n for n in self.names if n in bare and not re.fullmatch(r"[^\W\d]\w*|[0-9.]+", n)
        ]
        if awkward:
            name, cause = max(awkward, key=len), cause.partition("; put backticks")[0]
            cause = f"{cause.rstrip('.?')}. Put backticks round the name, as in `{name}`"
        start = max(0, position - 40)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[start : position + 40])
        pointer = " " * (position - start) + "^"
        raise InputError(f"{cause} (at character {position + 1}):\n    {excerpt}\n    {pointer}")

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def accept(self, *symbols: str) -> str | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.at += 1
        return token.text

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MOST_NESTING:
            self.fail(f"Nesting is limited to {MOST_NESTING} levels", self.next.position)
        yield
        self.depth -= 1

    def as_event(self, node: Node, position: int) -> Predicate:
        if not isinstance(node, Predicate):
            self.fail("A comparison is needed here, such as 'x > 1'", position)
        return node

    def as_expression(self, node: Node, position: int) -> Expression:
        if not isinstance(node, Expression):
            self.fail("A number or a column is needed here, not a comparison", position)
        return node

    def operand(self, rule: Callable[[], Node]) -> Expression:
        position = self.next.position
        return self.as_expression(rule(), position)

    def whole(self) -> Node:
        node = self.either()
        if self.next.kind != "end":
            hint = (
                "; put backticks round an awkward column name" if self.next.kind == "name" else ""
            )
            self.fail(f"Unexpected {checks.shown(self.next.text)}{hint}", self.next.position)
        return node

    def _joined(self, kind: type[All] | type[AnyOf], rule: Callable[[], Node]) -> Node:
        parts = [(self.next.position, rule())]
        while self.accept(kind.word):
            parts.append((self.next.position, rule()))
        if len(parts) == 1:
            return parts[0][1]
        return kind([self.as_event(node, position) for position, node in parts])

    def either(self) -> Node:
        return self._joined(AnyOf, lambda: self._joined(All, self.negation))

    def negation(self) -> Node:
        if not self.accept("not"):
            return self.comparison()
        position = self.next.position
        with self.nested():
            return Not(self.as_event(self.negation(), position))

    def comparison(self) -> Node:
        position, left, parts = self.next.position, self.sum(), []
        while symbol := self.accept(">", ">=", "<", "<="):
            first, left = self.as_expression(left, position), self.operand(self.sum)
            above, strict = symbol[0] == ">", len(symbol) == 1
            if not first.names | left.names:
                self.fail("A comparison must mention a column", position)
            if isinstance(left, Number):
                parts.append(Comparison(first, left.value, above, strict))
            elif isinstance(first, Number):
                parts.append(Comparison(left, first.value, not above, strict))
            else:
                parts.append(Comparison(Chain(first, [("-", left)]), 0.0, above, strict))
        return All(parts) if len(parts) > 1 else parts[0] if parts else left

    def _chain(self, symbols: str, rule: Callable[[], Node]) -> Node:
        position, first, rest = self.next.position, rule(), []
        while symbol := self.accept(*symbols):
            at, operand = self.next.position, self.operand(rule)
            if symbol == "/" and operand == Number(0.0):
                self.fail("This divides by zero", at)
            rest.append((symbol, operand))
        return (
            self.folded(Chain(self.as_expression(first, position), rest), position)
            if rest
            else first
        )

    def sum(self) -> Node:
        return self._chain("+-", lambda: self._chain("*/", self.signed))

    def signed(self) -> Node:
        position = self.next.position
        if sign := self.accept("-", "+"):
            with self.nested():
                operand = self.operand(self.signed)
            return (
                operand
                if sign == "+"
                else self.folded(Chain(Number(-1.0), [("*", operand)]), position)
            )
        base = self.atom()
        if not self.accept("**"):
            return base
        with self.nested():
            power = self.operand(self.signed)
        return self.folded(Chain(self.as_expression(base, position), [("**", power)]), position)

    def folded(self, expression: Expression, position: int) -> Expression:
        """A constant expression as its number."""
        if expression.names:
            return expression
        with np.errstate(all="ignore"):
            value = float(expression.evaluate({}))
        if not np.isfinite(value):
            self.fail("This is not a finite number", position)
        return Number(value)

    def atom(self) -> Node:
        token = self.next
        if self.accept("("):
            with self.nested():
                node = self.either()
            self.close()
            return node
        if token.kind in ("symbol", "end"):
            found = "The text ends" if token.kind == "end" else f"Found {token.text!r}"
            self.fail(f"{found} where a number, a column or '(' is needed", token.position)
        self.at += 1
        if token.kind == "number":
            return self.folded(Number(float(token.text)), token.position)
        if token.kind == "name" and self.accept("("):
            return self.at_least() if token.text == "at_least" else self.call(token)
        return Column(self.known(token, self.names, "column"))

    def known(self, token: Token, options: Sequence[str], what: str) -> str:
        try:
            return checks.one_of(token.text, options, what)
        except InputError as error:
            cause = str(error).removesuffix(".")
        self.fail(cause, token.position)

    def close(self) -> None:
        if not self.accept(")"):
            self.fail("A closing ')' is needed", self.next.position)

    def at_least(self) -> Predicate:
        position, parts = self.next.position, []
        with self.nested():
            count = self.operand(self.either)
            while self.accept(","):
                at = self.next.position
                parts.append(self.as_event(self.either(), at))
        self.close()
        if not (isinstance(count, Number) and count.value in range(1, len(parts) + 1)):
            self.fail("at_least takes a whole number, and then at least so many events", position)
        return AtLeast.of(int(count.value), parts)

    def call(self, token: Token) -> Expression:
        name = self.known(token, [*ONE_ARGUMENT, *MANY_ARGUMENTS], "function")
        with self.nested():
            arguments = [self.operand(self.either)]
            while self.accept(","):
                arguments.append(self.operand(self.either))
        self.close()
        if (len(arguments) == 1) != (name in ONE_ARGUMENT):
            need = "one argument" if name in ONE_ARGUMENT else "two or more arguments"
            self.fail(f"{name} takes {need}", token.position)
        return self.folded(Call(name, arguments), token.position)


def parse_event(text: str, names: Sequence[str]) -> Predicate:
    parser = Parser(text, names)
    return parser.as_event(parser.whole(), 0)


def parse_expression(text: object, names: Sequence[str]) -> Expression:
    """A column's own name, however awkward, or arithmetic on columns."""
    if str(text) in names:
        return Column(str(text))
    if not isinstance(text, str):
        raise InputError(f"Give a column name or arithmetic as text, not {checks.shown(text)}.")
    parser = Parser(text, names)
    expression = parser.as_expression(parser.whole(), 0)
    if not expression.names:
        parser.fail("The expression must mention a column", 0)
    return expression
