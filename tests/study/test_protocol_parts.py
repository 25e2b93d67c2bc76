from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from thriftyweb.studies import survey
from thriftyweb.studies.concentration import Game
from thriftyweb.studies.ordering import conditions_in_order


@given(st.sampled_from(["ab", "abc", "abcd"]), st.integers(0, 2**31))
def test_each_condition_is_in_each_place_and_after_each_other_equally_often(conditions, seed):
    orders = [conditions_in_order(conditions, seed, seat) for seat in range(12)]
    places = Counter(each for order in orders for each in enumerate(order))
    followers = Counter(each for order in orders for each in pairwise(order))
    count = len(conditions)
    assert list(places.values()) == [12 // count] * count**2
    assert list(followers.values()) == [12 // count] * (count * (count - 1))


def test_the_seed_decides_the_order():
    assert len({tuple(conditions_in_order("abcd", seed, 0)) for seed in range(20)}) > 8


@given(st.lists(st.integers(0, 6), max_size=80))
def test_only_pairs_score_and_no_more_than_two_other_cards_show(flips):
    game = Game([0, 1, 2, 1, 0, 2])
    score = sum(map(game.flip, flips))
    assert list(Counter(game.cards[card] for card in set(game.found)).values()) == [2] * score
    assert sum(face is not None for face in game.faces) <= 2 * score + 2


def test_the_full_tlx_weighs_each_scale_by_the_comparisons_that_it_won():
    answers = {question.id: 0 for question in survey.questions(True, [False])}
    answers |= {"1:mental_demand": 12, "1:frustration": 20}  # 60 and 100; they win 5 and 0 of 15.
    scores = survey.scores(True, answers, 1)
    assert len(answers) == 6 + 15
    assert (scores["raw_tlx"], scores["weighted_tlx"]) == pytest.approx((160 / 6, 20))
