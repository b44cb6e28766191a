import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.analytics.fuzzy.conditions import Is, Joined, as_text, parse
from tests.agent.analytics.fuzzy.samples import random_rules


def test_and_binds_tighter_than_or():
    both = Joined("and", (Is("b", "y"), Is("c", "z")))
    assert parse("a is x or b is y and c is z") == Joined("or", (Is("a", "x"), both))


def test_not_follows_de_morgan():
    assert parse("not (a is x and b is not y)") == parse("a is not x or b is y")
    assert parse("not a is x and b is y") == parse("a is not x and b is y")


def test_keywords_take_any_case_and_names_may_be_quoted():
    condition = parse("'air flow' IS 'not'\n  AND b is very-low")
    assert condition == Joined("and", (Is("air flow", "not"), Is("b", "very-low")))
    assert parse(as_text(condition)) == condition


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected an input at the start, found the end"),
        ("a > 3", 'expected "is" after "a", found ">"'),
        ("a is", 'expected a term after "a is"'),
        ("(a is x", '")" after "a is x", found the end'),
        ("a is x b is y", 'expected "and" or "or" after "a is x", found "b"'),
        ("a is 'x", "expected a term"),
        ("(" * 5000 + "a is x" + ")" * 5000, "nested deeper than the limit"),
        ("not " * 2000 + "a is x", "nested deeper than the limit"),
        ("a is x and " * 5000, "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_placed(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse(text)


@given(st.integers(0, 10**6))
def test_a_condition_reads_back_from_its_text(seed):
    for rule in random_rules(seed).rules:
        assert parse(as_text(rule.condition)) == rule.condition
