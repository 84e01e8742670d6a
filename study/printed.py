"""What Buttler et al. print, digit for digit."""

from typing import NamedTuple

# For N = 8 and 0 to 8 errors: after the parity bit is dropped, after Hamming, and at the end.
TABLE_I = (
    "0 0.88 1.75 2.63 3.5 4.38 5.25 6.13 7",
    "0 0 1.75 3.5 3.5 3.5 5.25 7 7",
    "0 0 1.75 2.0 3.5 2.0 5.25 4 7",
)
TABLE_II = (
    "0 0.13 0.25 0.38 0.5 0.63 0.75 0.88 1",
    "0 0 0.25 0.5 0.5 0.5 0.75 1 1",
    "0 0 0.25 0.5 0.5 0.5 0.75 1 1",
)
# For N = 8 to 128.
KEPT_OF_ODD = "0.5 0.69 0.88 0.89 0.94"
KEPT_OF_EVEN = "0.88 0.94 0.97 0.98 0.99"

# Of the placings of 3 errors in a Hamming word of 7 bits; the last by the paper's formula.
ZERO_SYNDROMES, GAINING = "7", "35"
ERRORS_AFTER_HAMMING = {3: "3.8", 4: "3.2"}

ODD_SHARE = (8, 0.05, "0.0356")  # N, p0, and the paper's formula there
FIGURE_SIZES = (8, 16, 32)
CROSSINGS = {(8, 16): "0.38", (16, 32): "0.20"}
BREAK_EVEN = {8: "0.5"}
COMMUNICATIONS = {
    ("winnow", 8): "2",
    ("winnow", 128): "2",
    ("binary", 8): "4",
    ("binary", 128): "8",
}


class Threshold(NamedTuple):
    method: str
    eve: str
    rate: str
    schedule: tuple[int, ...]
    secret: str


THRESHOLDS = (
    Threshold("winnow", "breidbart", "0.1322", (3, 1, 0, 1, 3), "0.0017"),
    Threshold("winnow", "bbbss", "0.1222", (3, 0, 1, 0, 4), "0.0017"),
    Threshold("winnow", "full", "0.1037", (2, 1, 1, 0, 3), "0.0020"),
    Threshold("binary", "breidbart", "0.114", (2, 1, 0, 2, 1), "0.01"),
)
RESIDUAL = "<= 1e-6"
