"""Every measurement that the manual reports, by the name of its file in docs/results."""

from thrifty.algorithms import PAPER_ALGORITHMS, Algorithm

PEG, STACKING, CABLE = "peg_insertion", "block_stacking", "cable_routing"
DEFAULT_SEEDS = (0, 1, 2)
BUDGET_ALPHAS = (0.005, 0.05)  # For the realised rate, which needs no evaluation.
BUDGET_RUNS = ("peg-default-0", *(f"peg-alpha-{alpha}" for alpha in BUDGET_ALPHAS))
_NO_AUROC = "--risk-episodes 0"  # Where it would only repeat that of another run.

FEATURES = "peg-features"
BENCHMARKS = {f"speed-{name}": name for name in ("step", "render", "latency", "train")}

# The options of `thriftyweb experiment` for each run.
RUNS = {
    **{
        f"peg-paper-{algorithm}": f"--task {PEG} --preset paper --algorithm {algorithm}"
        for algorithm in PAPER_ALGORITHMS
    },
    **{f"peg-default-{seed}": f"--task {PEG} --seed {seed}" for seed in DEFAULT_SEEDS},
    **{f"peg-raw-{seed}": f"--task {PEG} --raw --seed {seed}" for seed in DEFAULT_SEEDS},
    "peg-default-wrong-keys": f"--task {PEG} --wrong-keys 0.1 {_NO_AUROC}",
    "peg-default-no-novelty": f"--task {PEG} --algorithm thrifty_no_novelty {_NO_AUROC}",
    "peg-default-no-risk": f"--task {PEG} --algorithm thrifty_no_risk",
    "peg-default-no-stuck": f"--task {PEG} --no-stuck {_NO_AUROC}",
    **{
        f"stacking-paper-{algorithm}": f"--task {STACKING} --preset paper --algorithm {algorithm}"
        for algorithm in (Algorithm.BC, Algorithm.HG, Algorithm.THRIFTY)
    },
    "stacking-default": f"--task {STACKING}",
    **{
        f"cable-default-{algorithm}": f"--task {CABLE} --algorithm {algorithm}"
        for algorithm in (Algorithm.THRIFTY, Algorithm.HG, Algorithm.BC)
    },
    **{
        f"peg-alpha-{alpha}": f"--task {PEG} --alpha {alpha} --episodes 1 {_NO_AUROC}"
        for alpha in BUDGET_ALPHAS
    },
}
RUNS["peg-paper-thrifty_no_novelty"] += f" {_NO_AUROC}"

MEASUREMENTS = (*RUNS, FEATURES, *BENCHMARKS)
