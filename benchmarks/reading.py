"""Time and peak memory of reading two sizes of file, ten times apart, beside pandas.read_csv.

The lists of ties and the table of pairs have 100,000 and 1,000,000 rows. The nomination list has a tenth as
many, with up to ten names in each.

Run as `python benchmarks/reading.py`. Each figure is the least of five fresh processes, after their imports.
Time is CPU time; memory is the growth of the peak resident size (Linux and macOS).
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

SIZES = (100_000, 1_000_000)
TIES_PER_NODE = 10
REPEATS = 5
CLASS_SIZE = 25
# Each file, with the arguments that read it.
FILES = {"numbers.csv": {}, "names.csv": {}, "nominations.csv": {}, "pairs.csv": {"weight": "helps"}}
CASES = [(reader, name) for name in FILES for reader in ("pandas", "bergm-jax")]


def write_files(folder, n_ties):
    """Returns the rows and the ties of each."""
    n_nodes, rng = n_ties // TIES_PER_NODE, np.random.default_rng(1)
    sources, steps = np.divmod(rng.choice(n_nodes * (n_nodes - 1), n_ties, replace=False), n_nodes - 1)
    ties = pd.DataFrame({"source": sources + 1, "target": (sources + steps + 1) % n_nodes + 1})
    ties.to_csv(folder / "numbers.csv", index=False)
    ("user" + ties.astype(str)).to_csv(folder / "names.csv", index=False)
    choices = ties.assign(rank=ties.groupby("source").cumcount() + 1).query("rank <= @TIES_PER_NODE")
    named = choices.pivot(index="source", columns="rank", values="target").reindex(range(1, n_nodes + 1))
    named.add_prefix("friend").to_csv(folder / "nominations.csv", float_format="%d")
    ego, step = np.divmod(np.arange(n_ties), CLASS_SIZE - 1)
    alter = ego - ego % CLASS_SIZE + (ego + step + 1) % CLASS_SIZE
    answers = {name: rng.choice(["yes", "no"], n_ties, p=[0.2, 0.8]) for name in ("helps", "lunch")}
    pd.DataFrame({"ego": ego, "alter": alter, **answers}).to_csv(folder / "pairs.csv", index=False)
    return {
        "numbers.csv": (n_ties, n_ties),
        "names.csv": (n_ties, n_ties),
        "nominations.csv": (n_nodes, len(choices)),
        "pairs.csv": (n_ties, int((answers["helps"] == "yes").sum())),
    }


def peak_resident_bytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak if that is higher
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure_here(reader, file):
    from bergm_jax.io.read import read_network

    before, start = psutil.Process().memory_info().rss, time.process_time()
    if reader == "pandas":
        n_ties = len(pd.read_csv(file))
    else:
        n_ties = read_network(file, directed=True, **FILES[Path(file).name]).n_edges
    print(json.dumps([n_ties, time.process_time() - start, peak_resident_bytes() - before]))


def measure(reader, file, n_ties):
    command = [sys.executable, __file__, reader, str(file)]
    n_read, seconds, n_bytes = json.loads(subprocess.check_output(command))
    if n_read != n_ties:
        raise SystemExit(f"{reader} read {n_read} ties from {file.name}, not {n_ties}.")
    return seconds, n_bytes


def main():
    runs = {(case, n_ties): [] for case in CASES for n_ties in SIZES}
    with tempfile.TemporaryDirectory() as root:
        counts = {}
        for n_ties in SIZES:
            Path(root, str(n_ties)).mkdir()
            counts[n_ties] = write_files(Path(root, str(n_ties)), n_ties)
        for _ in range(REPEATS):  # in rounds, so that a busy spell does not fall on one size alone
            for ((reader, name), n_ties), found in runs.items():
                expected = counts[n_ties][name][reader != "pandas"]
                found.append(measure(reader, Path(root, str(n_ties), name), expected))
    results = {case: [np.min(runs[case, n_ties], axis=0) for n_ties in SIZES] for case in CASES}
    print("| reader | file | seconds | ratio | MB | ratio |\n|---|---|---|---|---|---|")
    for (reader, name), (small, large) in results.items():
        print(
            f"| {reader} | {name} | {small[0]:.3f}, {large[0]:.2f} | {large[0] / small[0]:.1f} "
            f"| {small[1] / 1e6:.0f}, {large[1] / 1e6:.0f} | {large[1] / small[1]:.1f} |"
        )
    ours = [large / small for (reader, _), (small, large) in results.items() if reader != "pandas"]
    print(f"\nTen times the rows took at most {np.max(ours, axis=0).round(1)} times the seconds and the MB.")
    dense = (SIZES[1] // TIES_PER_NODE) ** 2 / 8
    most = max(large[1] for _, large in results.values())
    print(
        f"\nThe highest peak is {most / 1e6:.0f} MB. A matrix of one bit a dyad takes {dense / 1e6:.0f} MB."
    )
    if most >= dense:
        raise SystemExit("A dense matrix may have been built.")


if __name__ == "__main__":
    measure_here(*sys.argv[1:]) if len(sys.argv) > 1 else main()
