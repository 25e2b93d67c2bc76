"""Every measurement that the manual reports, by the name of its file in docs/results."""

from thrifty.algorithms import PAPER_ALGORITHMS, Algorithm

PEG, STACKING, CABLE = "peg_insertion", "block_stacking", "cable_routing"
PEG_RAW = "peg-raw"
_NO_AUROC = "--risk-episodes 0"  # Where it would only repeat that of another run.

FEATURES = "peg-features"
BENCHMARKS = {f"speed-{name}": name for name in ("step", "render", "latency", "train")}

# The options of `thriftyweb experiment` for each run.
RUNS = {
    **{
        f"peg-paper-{algorithm}": f"--task {PEG} --preset paper --algorithm {algorithm}"
        for algorithm in PAPER_ALGORITHMS
    },
    PEG_RAW: f"--task {PEG} --raw --seed 1 --skip-first --risk-episodes 30",
    **{
        f"stacking-paper-{algorithm}": f"--task {STACKING} --preset paper --algorithm {algorithm}"
        for algorithm in (Algorithm.BC, Algorithm.HG, Algorithm.THRIFTY)
    },
    **{
        f"cable-default-{name}": f"--task {CABLE} --algorithm {name} --skip-first {_NO_AUROC}"
        for name in (Algorithm.THRIFTY, Algorithm.HG, Algorithm.BC)
    },
}
RUNS["peg-paper-thrifty_no_novelty"] += f" {_NO_AUROC}"

MEASUREMENTS = (*RUNS, FEATURES, *BENCHMARKS)
