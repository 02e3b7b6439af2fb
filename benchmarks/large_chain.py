"""The exact solver on a line of over a million states, and how soon it declines one that is too large."""

from measuring import machine, peak_megabytes, row


def main():
    from blocking_layouts import saturated_line
    from layouts import exponential

    import sojourn

    print(machine())
    declined = sojourn.solve(saturated_line([exponential(1)] * 20, [5] * 19), "exact")
    row("Declining a line of 20 stations (s)", declined.seconds)
    model = saturated_line([exponential(1)] * 8, [5, 5, 5, 5, 5, 4, 4])
    result = sojourn.solve(model, "exact")
    row(f"A chain of {result.to_dict()['states']:,} states (s)", result.seconds)
    row("Its peak memory (MB)", round(peak_megabytes()))
    low, high = sojourn.solve(model, "simulation", precision=0.001).interval("system.throughput")
    row("Its throughput", f"{result.figure('system.throughput'):.5f} (simulated: {low:.5f} to {high:.5f})")


if __name__ == "__main__":
    main()
