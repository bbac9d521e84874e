"""The scoreboard. Tune on one half; run the other only to report."""

import argparse

from benchmarks.scoreboard import (
    bass,
    board,
    consistency,
    hard_cases,
    prediction,
    samples,
    scores,
    stability,
    surveys,
    timing,
)
from benchmarks.scoreboard.check import RELEASE

CHECKS = (
    board.BOARD,
    prediction.R2,
    consistency.CONSISTENCY,
    hard_cases.PRODUCT,
    hard_cases.LINE,
    hard_cases.CATEGORIES,
    hard_cases.TRIPLE,
    stability.NEGATION,
    stability.DULL_ROW,
    surveys.SURVEYS,
    bass.BASS,
)
COMMANDS = {check.name: check.main for check in CHECKS}
COMMANDS |= {"ebm": prediction.run_ebm, "time": timing.main}


def parse():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("commands", nargs="*", metavar="COMMAND", help=f"{', '.join(COMMANDS)}; default: the first")
    add("--half", choices=("tuning", "report"), default="tuning")
    add("--workers", type=int, help="default: one for each core")
    add("--label", help="the name to store results by; default: a hash of the package's source")
    add("--stored", action="store_true", help="show what is stored, and fit nothing")
    add("--against", metavar="LABEL", help="also compare with that run, on the same studies")
    add("--by", nargs="+", help="the tables' rows: kind, size, truth, table, noise or variant")
    add("--where", metavar="QUERY", help="show some studies only, such as 'size < 400'")
    add("--record", action="store_true", help=f"keep these totals as those of {RELEASE}")
    add = parser.add_argument_group("of the first command, and of bass").add_argument
    add("--studies", type=float, default=1, help=f"the first so many of {board.STUDIES}, or a part")
    add("--kinds", nargs="+", choices=samples.KINDS, help="of those studies, only these kinds")
    add("--method", choices=scores.METHODS, default="default", help="the others are linear fits")
    options = parser.parse_args()
    if unknown := set(options.commands) - set(COMMANDS):
        parser.error(f"no such command: {', '.join(unknown)}")
    if options.record and options.label != RELEASE:
        parser.error(f"--record needs --label {RELEASE}")
    return options


if __name__ == "__main__":
    options = parse()
    for command in options.commands or [board.BOARD.name]:
        COMMANDS[command](options)
