"""Measure the speed and accuracy of graphon_control, beside its peers.

The peers are slycot, which makes control.lqr fastest, nctpy and pyMOR: pip install ".[benchmark]".
"""

import argparse
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple


class Benchmark(NamedTuple):
    """The function of this name in `module`. It takes `quick`, and `option` if there is one."""

    module: str
    summary: str
    option: str | None = None


# Modules are imported only when they run, so that no benchmark needs the extras of another.
BENCHMARKS = {
    "dense": Benchmark("bench_lqr", "Dense networks, beside the classical solution"),
    "million": Benchmark("bench_lqr", "Sparse random graphs of up to a million nodes"),
    "vector": Benchmark("bench_lqr", "Damped oscillators with two states a node"),
    "thresholds": Benchmark("bench_lqr", 'Each method; "auto" should follow the faster'),
    "hard": Benchmark("bench_lqr", "Loops with no closed form, and crowded spectra"),
    "network": Benchmark("bench_lqr", "Controls and few-hop bounds on one network", "network"),
    "loop": Benchmark("bench_loop", "Repeated controls, and a sparse network's gain", "network"),
    "cluster": Benchmark("bench_cluster", "Two Dask workers, beside the network in memory"),
    "coupled": Benchmark("bench_coupled", "Unlike nodes on random digraphs"),
    "hubs": Benchmark("bench_coupled", "The whole gain for inputs at five hubs", "network"),
    "swing": Benchmark("bench_physical", "A lightly damped grid with unlike inertias", "network"),
    "steel": Benchmark("bench_physical", "The gain of a heated profile, beside pyMOR", "network"),
    "batteries": Benchmark("bench_physical", "Ten batteries on a grid with load buses", "network"),
    "scaling": Benchmark("bench_scaling", "Each coupled job, at one size and at ten times that"),
    "sampled": Benchmark("bench_sampled", "Sampled plants, beside the continuous ones"),
    "steering": Benchmark("bench_steering", "Transitions, beside nctpy", "network"),
    "kalman": Benchmark("bench_noise", "The filter's gain, beside the classical solution"),
    "average": Benchmark("bench_noise", "The average cost under noise"),
    "paths": Benchmark("bench_noise", "Filtering and sample paths"),
    "local": Benchmark("bench_local", "Bounds and design times of local controllers", "network"),
    "margins": Benchmark("bench_running", "Margins and the H∞ norm, beside python-control"),
    "running": Benchmark("bench_running", "A sampled, clipped loop, beside a bare one", "network"),
    "predictive": Benchmark("bench_predictive", "Predictive control, beside OSQP", "network"),
    "reading": Benchmark("bench_reading", "Long edge lists, beside plain pandas", "repeats"),
}


def names_that_take(option: str) -> list[str]:
    return [name for name, benchmark in BENCHMARKS.items() if benchmark.option == option]


def build_parser() -> argparse.ArgumentParser:
    listing = [f"  {name:<12}{benchmark.summary}" for name, benchmark in BENCHMARKS.items()]
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(["benchmarks:", *listing]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="benchmarks to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument(
        "--network",
        action="append",
        metavar="FILE",
        help=f"your own network, for: {', '.join(names_that_take('network'))}; may be repeated",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        metavar="N",
        help=f"runs of which the best counts, for: {', '.join(names_that_take('repeats'))}",
    )
    return parser


def parse_arguments() -> argparse.Namespace:
    """Refuse mistakes now, and not after minutes of measuring."""
    parser = build_parser()
    arguments = parser.parse_intermixed_args()
    arguments.names = arguments.names or list(BENCHMARKS)
    for name in arguments.names:
        if name not in BENCHMARKS:
            parser.error(f"there is no benchmark {name!r}; choose from {', '.join(BENCHMARKS)}")
    for option in ("network", "repeats"):
        takers = names_that_take(option)
        if getattr(arguments, option) is not None and set(takers).isdisjoint(arguments.names):
            parser.error(f"--{option} applies only to: {', '.join(takers)}")
    for path in arguments.network or []:
        if not Path(path).exists():
            parser.error(f"there is no file {path!r}")
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    return arguments


def run_here(name: str, arguments: argparse.Namespace) -> None:
    benchmark = BENCHMARKS[name]
    print(f"== {name}: {benchmark.summary}")
    if name == "cluster" and find_spec("distributed") is None:
        print('Skipped, since it needs Dask: pip install ".[dask]".')
        return

    import graphon_control  # late, so that --help and the parent of several runs stay light

    # The folder tells two checkouts of one version apart.
    folder = Path(graphon_control.__file__).parent
    print(f"graphon_control {graphon_control.__version__} from {folder}", flush=True)
    graphon_control.show_progress(False)
    measure = getattr(import_module(benchmark.module), name)
    if benchmark.option == "network":
        for path in arguments.network or [None]:
            measure(arguments.quick, path)
    elif benchmark.option == "repeats":
        measure(arguments.quick, arguments.repeats or 1)
    else:
        measure(arguments.quick)


def run_in_new_process(name: str, arguments: argparse.Namespace) -> bool:
    """Whether it succeeded. Resident memory and Arrow's peak would carry over within a process."""
    command = [sys.executable, __file__, name]
    option = BENCHMARKS[name].option
    if arguments.quick:
        command.append("--quick")
    if option == "network" and arguments.network:
        command.extend(f"--network={path}" for path in arguments.network)
    if option == "repeats" and arguments.repeats:
        command.append(f"--repeats={arguments.repeats}")
    return subprocess.run(command).returncode == 0


def main() -> None:
    arguments = parse_arguments()
    if len(arguments.names) == 1:
        run_here(arguments.names[0], arguments)
        return
    failed = []
    for name in arguments.names:
        if not run_in_new_process(name, arguments):
            failed.append(name)
        print(flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
