"""A quick draw of the differential test. long_run.py takes any number of seeds."""

import pytest
from differential_jobs import draw_jobs
from differential_verdicts import judge
from drawn_cases import draw_case
from restated_cases import FORMS, restated


@pytest.mark.parametrize("seed", range(70))
def test_each_answer_is_right_or_warned_of_or_truly_refused(seed):
    check(draw_case(seed))


@pytest.mark.parametrize("seed", [seed for seed in (*range(25), 112) if not draw_case(seed).dt])
def test_so_it_is_once_the_plant_is_sampled(seed):
    check(draw_case(seed).sampled())


@pytest.mark.parametrize(
    "form, seed",
    [(form, seed) for form in FORMS for seed in range(14) if restated(draw_case(seed), form)],
)
def test_and_however_it_is_stated(form, seed):
    check(restated(draw_case(seed), form))


def check(case):
    verdicts = {name: judge(case, name) for name in draw_jobs(case)}
    failures = [
        f"seed {case.seed}, job {name}: {verdict.reason}"
        for name, verdict in verdicts.items()
        if verdict.kind == "wrong"
    ]
    if failures:
        pytest.fail("\n".join([*failures, repr(case)]), pytrace=False)
