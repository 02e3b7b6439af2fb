"""The errors on the reference cases in tests/cases."""

import statistics

from measuring import row


def main():
    from cases import errors, groups

    row("Cases", "Method", "Reference", "Values", "Mean error (%)", "Largest error (%)")
    for group in groups():
        found = errors(group)
        row(
            group["name"], group["method"], group["origin"], len(found), 100 * statistics.fmean(found), 100 * max(found)
        )


if __name__ == "__main__":
    main()
