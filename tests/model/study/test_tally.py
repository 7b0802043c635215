import math

from hypothesis import given
from hypothesis import strategies as st

from otfs_model.study.tally import Count, Ledger, Tally


@given(
    errors=st.lists(st.integers(0, 3), min_size=1, max_size=60),
    limit=st.one_of(st.integers(1, 30), st.just(math.inf)),
    random=st.randoms(use_true_random=False),
)
def test_any_order_of_finishing_gives_the_tally_of_one_worker(errors, limit, random):
    expected = Tally()
    for count in errors:
        if expected.frame_errors < limit:
            expected.add(Count(count))

    ledger = Ledger(len(errors), limit)
    running = []
    ran = set(random.sample(range(len(errors)), len(errors) // 4))
    for index in ran:
        ledger.record(index, [Count(errors[index])])
    while not ledger.done:
        while len(running) < 4 and (frames := ledger.claim(random.randint(1, 9))):
            running.append(frames)
        frames = running.pop(random.randrange(len(running)))
        finished = frames[: random.randint(1, len(frames))]
        assert ran.isdisjoint(finished), "a frame was run twice"
        ran.update(finished)
        ledger.give_back(frames[len(finished) :])
        ledger.record(frames.start, [Count(errors[index]) for index in finished])
    assert ledger.tally == expected


def test_a_frame_that_comes_twice_counts_once():
    ledger = Ledger(10, math.inf)
    ledger.record(0, [Count(1, 5, 2), Count(3, 5)])
    ledger.record(1, [Count(3, 5), Count(0, 2)])
    assert ledger.tally == Tally(3, 2, 4, 10, 3, 12, 2)
