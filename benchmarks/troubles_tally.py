"""How often the answer is right under mixed troubles.

python benchmarks/troubles_tally.py [FIRST_SEED] [COUNT]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
import troubles


def outcome(seed):
    case = troubles.draw(seed)
    name, result = troubles.outcome(case)
    ratio = "" if result is None else f", {result.rate / case.rate:.2f} of the truth"
    return name, f"seed {seed}: {name}{ratio}; {', '.join(case.kinds)}"


if __name__ == "__main__":
    first, count = (*map(int, sys.argv[1:]), *(10_000, 600)[len(sys.argv) - 1 :])
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(outcome, range(first, first + count)))
    print(*(line for name, line in outcomes if name != "good"), sep="\n")
    for name, number in Counter(name for name, _ in outcomes).most_common():
        print(f"{name:11} {number / count:.3f}")
