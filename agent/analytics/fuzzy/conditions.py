"""The "if" of a rule: its tree, and its text.

    condition = all {"or" all}
    all       = one {"and" one}
    one       = "not" one | "(" condition ")" | NAME "is" ["not"] NAME

A "not" is moved onto the terms as it is read, which changes no degree under min, max and 1 − x.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Literal, NamedTuple, TypeAlias, TypeVar

MAX_NESTING = 16
MAX_LENGTH = 20_000
_KEYWORDS = ("and", "or", "not", "is")
_WORD = r"[^\s()']+"
_TOKEN = re.compile(rf"'[^']+'|{_WORD}|\S")

T = TypeVar("T")
Word: TypeAlias = Literal["and", "or"]


class Is(NamedTuple):
    input: str
    term: str
    negated: bool = False


class Joined(NamedTuple):
    word: Word
    parts: tuple["Condition", ...]


Condition: TypeAlias = Is | Joined


def other_word(word: Word) -> Word:
    return "or" if word == "and" else "and"


def parts_of(condition: Condition, word: Word) -> tuple[Condition, ...]:
    """What `word` joins to make `condition`, which may be only itself."""
    return condition.parts if isinstance(condition, Joined) and condition.word == word else (condition,)


def join(word: Word, conditions: Iterable[Condition]) -> Condition:
    parts = tuple(part for condition in conditions for part in parts_of(condition, word))
    return parts[0] if len(parts) == 1 else Joined(word, parts)


def negate(condition: Condition) -> Condition:
    if isinstance(condition, Is):
        return condition._replace(negated=not condition.negated)
    return Joined(other_word(condition.word), tuple(map(negate, condition.parts)))


def leaves(condition: Condition) -> Iterator[Is]:
    if isinstance(condition, Is):
        yield condition
    else:
        for part in condition.parts:
            yield from leaves(part)


def fold(
    condition: Condition, leaf: Callable[[Is], T], both: Callable[[T, T], T], either: Callable[[T, T], T]
) -> T:
    """The condition's value, given that of each leaf and the meanings of "and" and "or"."""
    if isinstance(condition, Is):
        return leaf(condition)
    values = (fold(part, leaf, both, either) for part in condition.parts)
    return reduce(both if condition.word == "and" else either, values)


def as_text(condition: Condition) -> str:
    if isinstance(condition, Is):
        return f"{_quoted(condition.input)} is {'not ' * condition.negated}{_quoted(condition.term)}"
    texts = (as_text(part) if isinstance(part, Is) else f"({as_text(part)})" for part in condition.parts)
    return f" {condition.word} ".join(texts)


def _quoted(name: str) -> str:
    return name if re.fullmatch(_WORD, name) and name.lower() not in _KEYWORDS else f"'{name}'"


def parse(text: str) -> Condition:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"is longer than the limit of {MAX_LENGTH} characters: split the rule")
    return _Parser(text).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens: list[str] = [*_TOKEN.findall(text), ""]
        self._at = 0

    def whole(self) -> Condition:
        condition = self._joined("or", 0)
        if self._tokens[self._at]:
            raise self._expected('"and" or "or"')
        return condition

    def _joined(self, word: Word, depth: int) -> Condition:
        parts: list[Condition] = []
        while not parts or self._accept(word):
            parts.append(self._joined("and", depth) if word == "or" else self._one(depth))
        return join(word, parts)

    def _one(self, depth: int) -> Condition:
        if depth > MAX_NESTING:
            raise ValueError(f"is nested deeper than the limit of {MAX_NESTING} levels: split the rule")
        if self._accept("not"):
            return negate(self._one(depth + 1))
        if self._accept("("):
            inner = self._joined("or", depth + 1)
            if not self._accept(")"):
                raise self._expected('"and", "or" or ")"')
            return inner
        name = self._name("an input")
        if not self._accept("is"):
            raise self._expected('"is"')
        negated = self._accept("not")
        return Is(name, self._name("a term"), negated)

    def _accept(self, token: str) -> bool:
        found = self._tokens[self._at].lower() == token
        self._at += found
        return found

    def _name(self, what: str) -> str:
        token = self._tokens[self._at]
        if token.lower() in (*_KEYWORDS, "(", ")", "'", ""):
            raise self._expected(what)
        self._at += 1
        return token.strip("'")

    def _expected(self, what: str) -> ValueError:
        before = " ".join(self._tokens[max(self._at - 3, 0) : self._at])[-80:]
        place = f'after "{before}"' if before else "at the start"
        found = f'"{self._tokens[self._at][:40]}"' if self._tokens[self._at] else "the end"
        return ValueError(
            f'expected {what} {place}, found {found}: write it like "a is high and b is not low"'
        )
