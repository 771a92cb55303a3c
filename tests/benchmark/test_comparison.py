from scipy_critsqp._benchmark.comparison import summarize
from scipy_critsqp._benchmark.judge import NO_POINT, Quality
from scipy_critsqp._benchmark.runs import Run

GOOD, BAD = Quality(0.0, 1e-9, 1e-7, 1e-4), Quality(5.0, 0.0, 1.0, 2.0)


def runs(solver, outcomes, repeats):
    return [
        Run("p", solver, "none", start, 0.0, bool(cost), cost, 10 * cost, 1.0, quality, error)
        for start, (cost, quality, error) in enumerate(outcomes * repeats)
    ]


def test_ratios_are_geometric_means_over_the_starts_that_both_solve():
    ours = [(1, GOOD, ""), (4, GOOD, ""), (99, GOOD, ""), (0, NO_POINT, "TimeoutError")]
    theirs = [(4, quality, "") for quality in (GOOD, GOOD, BAD, BAD)]
    results = {
        ("none", "ours"): runs("ours", ours, 5),
        ("none", "SLSQP"): runs("SLSQP", theirs, 5),
        ("none", "slow"): runs("slow", ours, 1),
    }
    lines = summarize(results, solutions_known=True).splitlines()[2:]
    assert [line.replace("|", " ").split()[1:] for line in lines] == [
        ["ours", "20", "75.0%", "0", "5", "0.50", "0.50", "1.00", "7.0", "4.0"],
        ["SLSQP", "20", "50.0%", "10", "0", "1.00", "1.00", "1.00", "7.0", "4.0"],
        # Four starts are too few for a count of false successes.
        ["slow", "4", "75.0%", "-", "1", "0.50", "0.50", "1.00", "7.0", "4.0"],
    ]
