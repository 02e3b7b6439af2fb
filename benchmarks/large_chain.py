"""The exact solver on a line of over a million states, on a chain with rules, and how soon it declines."""

from measuring import machine, peak_megabytes, row


def main():
    from blocking_layouts import saturated_line
    from layouts import exponential

    import sojourn

    print(machine())
    declined = sojourn.solve(saturated_line([exponential(1)] * 20, [5] * 19), "exact")
    row("Declining a line of 20 stations (s)", declined.seconds)
    shortest = sojourn.Model().add("in", "source", interarrival=exponential(10)).add("out", "sink")
    shortest = shortest.add("choose", "split", rule="shortest_queue").connect("in", "choose")
    for mean in (28, 31, 33, 34):
        shortest = shortest.add(f"m{mean}", "station", service=exponential(mean)).connect("choose", f"m{mean}", "out")
    result = sojourn.solve(shortest, "exact")
    row(f"The shortest of four queues, {result.to_dict()['states']:,} states with distributions (s)", result.seconds)
    row("Its peak memory (MB)", round(peak_megabytes()))
    model = saturated_line([exponential(1)] * 8, [5, 5, 5, 5, 5, 4, 4])
    result = sojourn.solve(model, "exact")
    row(f"A chain of {result.to_dict()['states']:,} states (s)", result.seconds)
    row("Its peak memory (MB)", round(peak_megabytes()))
    low, high = sojourn.solve(model, "simulation", precision=0.001).interval("system.throughput")
    row("Its throughput", f"{result.figure('system.throughput'):.5f} (simulated: {low:.5f} to {high:.5f})")


if __name__ == "__main__":
    main()
