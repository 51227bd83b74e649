"""Run all the paper's experiments, and fail if a reproducible value is off."""

import subprocess
import sys
from pathlib import Path

EXPERIMENTS = [
    "conditioning",
    "three_waves",
    "transmission",
    "hankel_fans",
    "precision_floor",
    "trace_cutoffs",
    "capacity",
    "adaptivity",
    "variable_projection",
    "crossing_waves",
]

if __name__ == "__main__":
    off = [
        name
        for name in EXPERIMENTS
        if subprocess.call([sys.executable, Path(__file__).with_name(f"{name}.py"), *sys.argv[1:]])
    ]
    if off:
        sys.exit(f"\nNot reproduced: {', '.join(off)}")
    print("\nEvery reproducible value agrees. The figures are in results/paper.")
