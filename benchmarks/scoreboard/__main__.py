"""The scoreboard. Tune on one half; run the other only to report."""

import argparse

from benchmarks.scoreboard import board


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("--half", choices=("tuning", "report"), default="tuning")
    parser.add_argument("--label", help="the name to store results by; default: the source's hash")
    parser.add_argument("--workers", type=int, help="default: one for each core")
    board.add_options(parser)
    board.main(parser.parse_args())


if __name__ == "__main__":
    main()
