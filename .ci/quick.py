"""A pytest plugin that keeps a quick part of the tests, from every file. Use it with `-p quick`."""

from collections import defaultdict

# Of a test with more parameters than this, evenly spaced ones run.
MOST_CASES = 2
# These take seconds for each case.
SLOW = {
    "test_a_benchmark_prints_its_times",
    "test_a_bound_that_products_cannot_sharpen_says_so",
    "test_a_jump_off_the_axes_gets_an_honest_warning",
    "test_a_narrow_unstable_band_is_not_missed",
    "test_a_stable_gain_is_found_where_the_cut_down_optimum_is_unstable",
    "test_an_example_prints_and_saves_what_it_says",
    "test_crowded_leading_eigenvalues_take_the_full_decomposition",
    "test_every_sign_and_scale",
    "test_inexact_eigenvalues_are_carried_through",
    "test_large_approximation_of_vector_nodes",
    "test_many_states",
    "test_no_perturbed_gain_costs_less",
    "test_on_a_cluster_the_manual_runs",
    "test_several_benchmarks_each_get_their_own_options",
    "test_small_communities_and_narrow_states",
}


def pytest_collection_modifyitems(config, items):
    cases_of = defaultdict(list)
    for item in items:
        if item.name.partition("[")[0] not in SLOW:
            cases_of[item.nodeid.partition("[")[0]].append(item)
    kept = {
        cases[i * (len(cases) - 1) // (MOST_CASES - 1)]
        for cases in cases_of.values()
        for i in range(MOST_CASES)
    }
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]
