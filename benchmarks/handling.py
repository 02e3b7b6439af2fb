"""Each conveying and handling element against the simulator at three loads, and how long it takes to solve."""

import statistics

from measuring import machine, row

LOADS = (0.5, 0.75, 0.9)


def main():
    from handling_layouts import HANDLING, waits_of

    import sojourn

    print(machine())
    row("Element", *(f"Mean wait at {load}" for load in LOADS), "95 % time", "Seconds at 0.9")
    everything = []
    for title, make in HANDLING.items():
        cells, quantiles = [], []
        for load in LOADS:
            model = make(load)
            result = sojourn.solve(model, "decomposition")
            simulated = sojourn.solve(model, "simulation", precision=0.004, time_limit=1.5 if load > 0.8 else 0.6)
            *errors, quantile = (
                100 * abs(result.figure(path) / simulated.figure(path) - 1)
                for path in (*(f"{wait}.mean" for wait in waits_of(result)), "out1.sojourn_time.p95")
            )
            everything.append(statistics.fmean(errors))
            cells.append(f"{everything[-1]:.1f}" + f" ({max(errors):.0f})" * (len(errors) > 1))
            quantiles.append(quantile)
        seconds = statistics.median(sojourn.solve(model, "decomposition").seconds for _ in range(3))
        row(title, *cells, f"{statistics.fmean(quantiles):.1f}", f"{seconds:.2f}")
    print(f"Mean error in the mean wait: {statistics.fmean(everything):.1f} %")


if __name__ == "__main__":
    main()
