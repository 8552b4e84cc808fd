"""Puts an oracle's questions to pertq, and says how each one ended."""

import io
import re
import signal
import time
import warnings
from contextlib import contextmanager, redirect_stderr
from functools import cache

import pertq

ENDINGS = ("right", "wrong", "warned", "refused", "crashed", "slow")


class OutOfPatience(BaseException):
    """Not an Exception, so that no handler in pertq takes it for a method that failed."""


@contextmanager
def time_limit(seconds):
    """In processor time, which a busy machine does not stretch. Windows has no such timer."""
    if seconds is None:
        yield
        return

    def give_up(*_):
        raise OutOfPatience

    before = signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)  # repeats, since a finalizer may swallow it
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def judge(check, build, patience):
    try:
        with (
            redirect_stderr(io.StringIO()),
            warnings.catch_warnings(record=True, action="always") as caught,
            time_limit(patience),
        ):
            fault = check(build())
    except OutOfPatience:
        return "slow", f"no answer in {patience:g} s"
    except pertq.PertqError as error:
        return "refused", f"{type(error).__name__}: {error}"
    except Exception as error:
        return "crashed", f"{type(error).__name__}: {error}"
    if re.search(r"\bnan\b", fault):
        return "crashed", fault
    if caught:
        outside = f"outside the tolerance, {fault}; " if fault else ""
        return "warned", f"{outside}{caught[0].category.__name__}: {caught[0].message}"
    return ("wrong", fault) if fault else ("right", "")


def verdicts(oracle, seed, patience=None):
    """For each question: its label, its ending, what there is to say, and processor seconds."""
    text, questions = oracle.case(seed)

    @cache  # built within the first question, so that a model that fails has a verdict too
    def build():
        model = eval(
            text, {name: getattr(pertq, name) for name in ("Compound", "Portfolio", "Years")}
        )
        assert pertq.total(model.spec) == model, "its spec gives another model"
        return model

    ending = None
    for label, check in questions:
        if ending == "slow":  # the interruption may have left the model half updated
            yield label, "slow", "not asked", 0.0
            continue
        start = time.process_time()
        ending, detail = judge(check, build, patience)
        yield label, ending, detail, time.process_time() - start
