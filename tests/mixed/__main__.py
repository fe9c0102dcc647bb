"""Solve mixed requests with the checkout, and beside it with earlier commits and with CPLEX.

It lists each request that is unproved, lost, three times slower, or far from the best known value.
It exits with 1 if a request is any of the last three, or if a claim of the checkout is refuted.
"""

import argparse
import contextlib
import sys

from tests.benchmarks.pages import fill, geometric_mean, table
from tests.mixed import contenders
from tests.mixed.drawing import name_of, request_of
from tests.mixed.verdicts import comparable, fault_beside, is_far, is_refuted
from tests.support import PUBLIC_DATA, ROOT

CHECKOUT, CPLEX = "buyin.bnb", "CPLEX"
REPEATS = 2  # of a request that seems lost or slower, since a single time may be noise


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m tests.mixed", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("end", type=int, help="the seed after the last")
    parser.add_argument("--beside", nargs="+", default=[], metavar="COMMIT", help="earlier commits")
    parser.add_argument("--cplex", action="store_true", help="solve with CPLEX too")
    parser.add_argument("--limit", type=float, default=3.0, help="seconds for each solve")
    parser.add_argument("--publish", action="store_true", help="write the table into the docs")
    if not PUBLIC_DATA.is_dir():
        parser.error(f"the public data sets are not in {PUBLIC_DATA}; set BUYIN_DATA")
    return parser.parse_args()


def _solved(request, solvers, commits, limit):
    """Return each solver's result. Where the checkout seems behind, both sides are timed again."""
    results = {name: solve(request, limit) for name, solve in solvers.items()}
    for commit in commits * REPEATS:
        if results[CHECKOUT] and fault_beside(results[CHECKOUT], results[commit]):
            for name in (CHECKOUT, commit):
                again = solvers[name](request, limit)
                results[name] = min(results[name], again, key=_unproved_then_seconds)
    return results


def _unproved_then_seconds(result):
    return not result["proved"], result["seconds"]


def _faults(results, commits):
    own = results[CHECKOUT]
    faults = [f"{fault} beside {c}" for c in commits if (fault := fault_beside(own, results[c]))]
    if own and is_refuted(own, comparable(results.values(), own)):
        faults.append("refuted")
    if own and _is_far(CHECKOUT, results):
        faults.append("over 1% from the best known")
    return faults


def _is_far(name, results):
    same = comparable(results.values(), results[CHECKOUT])
    return results[name] in same and is_far(results[name], same)


def _line(seed, request, results, faults):
    shown = [
        f"{name} {result['loss']:.6g} in {result['seconds']:.2f}{'' if result['proved'] else '*'} s"
        for name, result in results.items()
        if result
    ]
    return f"{seed} {name_of(request)}: {', '.join(faults) or 'unproved'}. {'; '.join(shown)}"


def _summary(every_result):
    """Return a table with a row for each solver, on the requests that it and the checkout take."""
    rows = []
    for name in every_result[0]:
        taken = [results for results in every_result if results[name] and results[CHECKOUT]]
        proofs = [sum(results[own]["proved"] for results in taken) for own in (name, CHECKOUT)]
        far = sum(_is_far(name, results) for results in taken)
        seconds, ours = (
            geometric_mean([results[own]["seconds"] for results in taken])
            for own in (name, CHECKOUT)
        )
        rows.append([name, len(taken), *proofs, far, f"{seconds:.3g}", f"{seconds / ours:.1f}"])
    header = "Solver", "Takes", "Proves", "We prove", "Over 1% off", "Geometric mean, s", "Ratio"
    return table(header, rows)


def main():
    arguments = _arguments()
    seeds, commits = range(arguments.first, arguments.end), arguments.beside
    starters = {CHECKOUT: contenders.checkout()}
    starters |= {name: contenders.commit(name) for name in commits}
    starters |= {CPLEX: contenders.cplex()} if arguments.cplex else {}
    every_result, has_fault = [], False
    with contextlib.ExitStack() as stack:
        solvers = {name: stack.enter_context(starter) for name, starter in starters.items()}
        for seed in seeds:
            request = request_of(seed)
            every_result.append(results := _solved(request, solvers, commits, arguments.limit))
            faults = _faults(results, commits)
            has_fault |= bool(faults)
            if faults or (results[CHECKOUT] and not results[CHECKOUT]["proved"]):
                print(_line(seed, request, results, faults), flush=True)
    if arguments.publish:
        caption = f"Seeds {seeds[0]:,} to {seeds[-1]:,}."
        fill(ROOT / "docs" / "benchmarks.md", "mixed", caption, _summary(every_result))
    else:
        print(_summary(every_result))
    sys.exit(int(has_fault))


if __name__ == "__main__":
    main()
