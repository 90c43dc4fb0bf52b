"""Markdown tables of what the benchmarks find."""

import numpy as np


def percent(events):
    """The share of true values, with its standard error."""
    share = np.mean(events)
    return f"{100 * share:.1f} ±{100 * np.sqrt(share * (1 - share) / len(events)):.1f}"


def rejections(pvalues):
    return [percent(column <= 0.05) for column in pvalues.T]


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
