import math

from gpovs.problems.call_queue import Call, handle


def test_callers_are_answered_in_order_unless_they_have_hung_up():
    calls = [
        Call(arrival=0, work=10, patience=1),
        Call(arrival=1, work=50, patience=3),
        Call(arrival=2, work=5, patience=99),
        Call(arrival=3, work=5, patience=99),
    ]
    handle(calls, [(0, 1)])
    assert [call.waited for call in calls] == [0, 3, 8, 12]
    assert [call.first_wait for call in calls] == [0, math.inf, 8, 12]
    assert [call.abandoned for call in calls] == [False, True, False, False]


def test_a_new_shift_answers_waiting_callers_at_once():
    calls = [Call(arrival=time, work=100, patience=99) for time in (0, 1, 2)]
    handle(calls, [(0, 1), (10, 3)])
    assert [call.waited for call in calls] == [0, 9, 8]


def test_a_shift_end_puts_the_newest_call_at_the_head_of_the_queue_to_resume_later():
    oldest = Call(arrival=0, work=15, patience=99)
    newest = Call(arrival=1, work=12, patience=99)
    queued = Call(arrival=2, work=1, patience=99)
    handle([oldest, newest, queued], [(0, 2), (10, 1)])
    assert oldest.waited == 0
    assert (newest.first_wait, newest.waited) == (0, 5)
    assert queued.waited == 16  # The held call resumes at 15 with 3 minutes left.


def test_a_held_caller_has_only_the_patience_left_from_their_first_wait():
    held = Call(arrival=1, work=50, patience=6)
    handle([Call(arrival=0, work=13, patience=99), held], [(0, 1), (5, 2), (10, 1)])
    assert (held.first_wait, held.waited, held.abandoned) == (4, 6, True)
