"""Run the differential test on the seeds FIRST to LAST, and count the verdicts.

To look into one seed, start Python in this folder:

    from drawn_cases import draw_case
    from differential_jobs import JOBS
    from differential_verdicts import judge

    case = draw_case(7)        # prints as a description
    case.lqr().gain()          # the package; also case.system() and case.kalman()
    case.gain().rounded()      # the reference; the full matrices are in case.problem
    JOBS["steer"].ask(case)    # one job's call, with its traceback
    judge(case, "steer")
"""

import argparse
import signal
import sys
from collections import Counter
from contextlib import contextmanager

from differential_jobs import JOBS, draw_jobs
from differential_verdicts import Verdict, judge, sensitivity
from drawn_cases import draw_case, is_large
from restated_cases import FORMS, restated

KINDS = ["right", "warned", "refused", "wrong", "unfinished"]
SLOW_SECONDS = 5


class OutOfTime(BaseException):
    """No `Exception`, so that neither the package nor the judge takes it for a failure."""


@contextmanager
def time_limit(seconds):
    def interrupt(*_):
        raise OutOfTime

    if not seconds:
        yield
        return
    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--job", choices=JOBS, help="run this job on every seed that it suits")
    parser.add_argument("--verbose", action="store_true", help="print all cases and verdicts")
    parser.add_argument("--small", action="store_true", help="leave out the large plants")
    parser.add_argument("--sampled", action="store_true", help="sample the continuous plants")
    parser.add_argument("--form", choices=FORMS, help="state the plants in another way")
    parser.add_argument("--limit", type=int, help="seconds for a job and its reference (Unix)")
    return parser.parse_args()


def run_job(case, name, arguments):
    try:
        with time_limit(arguments.limit):
            verdict = judge(case, name)
    except OutOfTime:
        verdict = Verdict("unfinished", f"stopped after {arguments.limit} s")
    heading = f"seed {case.seed} {name} [{case.summary}]"
    if verdict.kind in ("wrong", "unfinished") or arguments.verbose:
        reason = verdict.reason if arguments.verbose else verdict.reason[:220]
        print(f"{verdict.kind}: {heading} {reason}", flush=True)
    if verdict.kind == "wrong" and arguments.verbose:
        print(f"  round-off in the data moves the answer by {sensitivity(case, name):.1e}")
    if verdict.seconds > SLOW_SECONDS:
        print(f"slow: {heading} {verdict.seconds:.0f} s", flush=True)
    return verdict.kind


def print_counts(counts):
    print(f"\n{'':24}" + "".join(f"{kind:>11}" for kind in KINDS))
    rows = {**counts, "all": sum(counts.values(), Counter())}
    for name, count in rows.items():
        if count:
            print(f"{name:24}" + "".join(f"{count[kind]:11}" for kind in KINDS))


def main():
    arguments = parse_arguments()
    counts = {name: Counter() for name in JOBS}
    for seed in range(arguments.first, arguments.last + 1):
        if arguments.small and is_large(seed):
            continue
        case = draw_case(seed)
        if arguments.sampled:
            if case.dt:
                continue
            case = case.sampled()
        if arguments.form and (case := restated(case, arguments.form)) is None:
            continue
        if arguments.verbose:
            print(case)
        for name in [arguments.job] if arguments.job else draw_jobs(case):
            if JOBS[name].suits(case) and case.allows(name):
                counts[name][run_job(case, name, arguments)] += 1
    print_counts(counts)
    return int(any(count["wrong"] for count in counts.values()))


if __name__ == "__main__":
    sys.exit(main())
