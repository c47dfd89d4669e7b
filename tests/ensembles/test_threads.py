"""What the scheduler of one machine promises: order, bounded memory, the first fault, and a clean stop."""

import signal
import threading
import time
from functools import partial

import pytest
from support import wait_until

import seston
from seston.cli.wording import CommandLine
from seston.ensembles.scheduling.threads import JOBS_AHEAD, Threads
from seston.errors import collect_warnings, warn
from seston.messages import option, worded, worded_by


def test_results_are_taken_in_order_and_few_wait_behind_a_slow_job():
    made, taken = [], []
    most_ahead = 3 * JOBS_AHEAD

    def job(number):
        if number == 0:
            wait_until(lambda: len(made) >= most_ahead)
            time.sleep(0.05)
            assert len(made) == most_ahead
        return number

    def jobs():
        for number in range(2000):
            made.append(number)
            yield partial(job, number)

    Threads(3).run(jobs(), taken.append)
    assert taken == list(range(2000))


def test_the_first_fault_in_order_is_raised_and_the_threads_serve_again():
    later_has_failed = threading.Event()

    def fail_late():
        later_has_failed.wait(60)
        time.sleep(0.05)
        raise seston.SimulationError("first")

    def fail_early():
        later_has_failed.set()
        raise ZeroDivisionError

    threads = Threads(2)
    taken = []
    with pytest.raises(seston.SimulationError, match="first"):
        threads.run([lambda: "before", fail_late, fail_early, lambda: "after"], taken.append)
    threads.run([lambda: int(threads.stop[0])], taken.append)
    assert taken == ["before", 0]


def test_ctrl_c_stops_the_jobs_and_lets_a_take_finish():
    threads = Threads(2)
    endless_has_begun = threading.Event()
    events = []

    def endless():
        endless_has_begun.set()
        wait_until(lambda: threads.stop[0])
        events.append("stopped")

    def take(_):
        endless_has_begun.wait(60)
        time.sleep(0.05)
        signal.raise_signal(signal.SIGINT)
        wait_until(lambda: threads.stop[0])
        time.sleep(0.05)
        events.append("taken")

    with pytest.raises(KeyboardInterrupt):
        threads.run([lambda: None, endless, lambda: events.append("started")], take)
    assert sorted(events) == ["stopped", "taken"]


def test_many_calls_share_the_same_threads():
    threads = Threads(2)
    used = set()
    for _ in range(50):
        threads.run([threading.current_thread] * 2, used.add)
    assert len(used) <= 2 and threading.current_thread() not in used
    threads.end_threads()
    assert not any(thread.is_alive() for thread in used)


def test_a_job_words_and_collects_messages_as_its_caller_does():
    def job():
        warn("from a job")
        return worded(option("save_every"))

    taken = []
    with pytest.warns(seston.SestonWarning), worded_by(CommandLine()), collect_warnings() as collected:
        Threads(2).run([job], taken.append)
    assert taken == ["--save-every"] and collected == ["from a job"]
