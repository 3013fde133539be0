"""The package's promise: right to tol, or a warning that covers the error, or a true refusal."""

import re
import time
import warnings
from typing import NamedTuple

import numpy as np
from differential_jobs import JOBS
from precise_references import NoAnswer

from graphon_control import AccuracyWarning, ConvergenceError, GraphonError, GraphonWarning

TOO_SENSITIVE = 1e-3  # if round-off in the data moves the answer more, giving up is fair
VANISHING = 1e-50  # what the references' vanishing weights leave of a zero
FIGURE = re.compile(r"(?:relative|error of|target by|accurate to) (\d(?:\.\d+)?e[+-]\d+|inf)")


class Verdict(NamedTuple):
    kind: str  # "right", "warned", "refused" or "wrong"
    reason: str = ""
    seconds: float = 0.0  # the package's own


def relative_error(found, true, scale=None):
    found = np.ravel(found).astype(float)
    true = np.ravel(true).astype(float)
    true[np.abs(true) < VANISHING] = 0
    if found.shape != true.shape:
        return np.inf
    if np.array_equal(found, true):
        return 0.0
    scale = np.linalg.norm(true) if scale is None else scale
    if not (np.isfinite(found).all() and np.isfinite(true).all() and scale > 0):
        return np.inf
    return float(np.linalg.norm(found - true) / scale)


def sensitivity(case, name):
    """How far the true answer moves if the case's numbers change in their last bit."""
    solve = JOBS[name].solve
    try:
        return relative_error(solve(case.with_round_off()), solve(case))
    except NoAnswer:
        return np.inf


def leak_is_lost(case, name):
    """Whether a tiny leak is so slow that the last bits of A's entries decide the answer."""
    if not any(word.startswith("leak 2**") for word in case.kind):
        return False
    solve = JOBS[name].solve
    try:
        return relative_error(solve(case.with_rounded_entries()), solve(case)) > TOO_SENSITIVE
    except NoAnswer:
        return True


def claimed_error(answer, messages):
    figures = [answer.diagnostics.error_estimate] if answer.diagnostics else []
    for message in messages:
        figures += [float(figure) for figure in FIGURE.findall(message)]
        if "no correct digit" in message:
            figures.append(np.inf)
    return max(figures, default=0.0)


def judge_refusal(case, name, error):
    job = JOBS[name]
    said = f"{type(error).__name__}: {error}"
    gave_up = isinstance(error, ConvergenceError)
    if gave_up and job.takes_method and case.method == "matrix-free":
        return Verdict("refused", said)
    if job.excuses(case, error):
        return Verdict("refused", said)
    try:
        job.solve(case)
    except NoAnswer:
        return Verdict("refused", said)
    if (gave_up or "double precision" in said) and leak_is_lost(case, name):
        return Verdict("refused", said)
    if not gave_up:
        return Verdict("wrong", f"false refusal: {said}")
    if sensitivity(case, name) > TOO_SENSITIVE:
        return Verdict("refused", said)
    return Verdict("wrong", f"gave up: {said}")


def judge_answer(case, name, answer, messages):
    """`messages` are those of the accuracy warnings."""
    warned = f"warned: {messages[0]}" if messages else "no warning"
    try:
        checks = JOBS[name].check(case, answer)
    except NoAnswer as reason:
        return Verdict("wrong", f"an answer, although {reason}, {warned}")
    claimed = claimed_error(answer, messages)
    for check in checks:
        if messages and check.only_if_unwarned:
            continue
        error = relative_error(check.found, check.true, check.scale)
        tol = check.tol or case.tol
        if error <= tol or (messages and error <= check.figure_factor * claimed):
            continue
        facts = f"error {error:.1e}, allowed {tol:.1g}, claimed {claimed:.1e}"
        if np.size(check.found) == 1 and np.size(check.true) == 1:
            facts += f", found {np.ravel(check.found)[0]:.6g} for {np.ravel(check.true)[0]:.6g}"
        return Verdict("wrong", f"{check.name}: {facts}, {warned}")
    return Verdict("warned", messages[0]) if messages else Verdict("right")


def judge(case, name):
    """Run one job on a fresh design."""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = JOBS[name].ask(case)
        except Exception as error:
            outcome = error
    seconds = time.perf_counter() - start
    # Deprecations belong to the libraries' versions, not to this answer.
    expected = (GraphonWarning, DeprecationWarning, PendingDeprecationWarning)
    foreign = [warning for warning in caught if not issubclass(warning.category, expected)]
    if foreign:
        verdict = Verdict("wrong", f"foreign {foreign[0].category.__name__}: {foreign[0].message}")
    elif isinstance(outcome, GraphonError):
        verdict = judge_refusal(case, name, outcome)
    elif isinstance(outcome, Exception):
        verdict = Verdict("wrong", f"foreign {type(outcome).__name__}: {outcome}")
    else:
        inexact = [warning for warning in caught if issubclass(warning.category, AccuracyWarning)]
        verdict = judge_answer(case, name, outcome, [str(warning.message) for warning in inexact])
    return verdict._replace(seconds=seconds)
