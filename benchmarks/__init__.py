"""The benchmark suite: `python -m benchmarks --help`, from the top of a checkout.

`workloads` and `hard_joins` make inputs as `programs`, which `engines` gives to kbstore and to each peer.
The benchmarks themselves are in `loads`, `calls`, `changes` and `large`. Each fills in a `bench.Bench`,
whose results are kept as JSON for `report`. Every target is a ratio of figures from one run.
"""
