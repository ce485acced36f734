"""The weights of `count_probabilities`, as `benchmarks/fit_count.py --write` fitted them."""

from hsisub.evaluation.materials.count import CountWeights

WITH_PIXELS = CountWeights(
    gate={
        "constant": 1.16,
        "drop to the noise": 3.38,
        "weak directions": -5.07,
        "log directions": 5.31,
        "earlier cliff": -1.5,
        "excess spread": -1.53,
        "no shading": 0.3,
        "sensor noise": -3.08,
        "strongest": -2.63,
        "mean fall": -3.02,
        "earlier cone": -1.07,
        "last separation": 0.75,
    },
    score={
        "count": 1.45,
        "next eigenvalue": -0.69,
        "unexplained": -0.8,
        "dominant, sensor noise": 3.0,
        "below dominant, sensor noise": -2.0,
        "apartness": 2.3,
        "next apartness": -1.01,
        "nearest": 1.96,
        "purity": 6.24,
        "overlap": -3.75,
        "wider overlap so far": -4.65,
        "next wider overlap": -1.51,
        "negative": 0.61,
        "negative so far": -1.1,
        "next negative": -1.14,
        "share so far": 0.74,
    },
    offset={"fewer": -2.44, "fewer, by drop": -1.56, "more": -1.4, "more, by drop": -2.08},
)
WITHOUT_PIXELS = CountWeights(
    gate={
        "constant": -0.14,
        "drop to the noise": 2.98,
        "weak directions": -5.0,
        "log directions": 4.98,
        "earlier cliff": -1.47,
        "excess spread": -1.4,
        "no shading": 0.23,
        "sensor noise": -3.05,
        "strongest": -2.85,
        "mean fall": -4.73,
    },
    score={
        "log count": -3.5,
        "eigenvalue": 1.78,
        "next eigenvalue": -2.79,
        "from dominant": -1.4,
        "dominant, sensor noise": 3.0,
        "below dominant, sensor noise": -2.0,
        "unexplained": -1.23,
    },
    offset={"fewer": -2.55, "fewer, by drop": -1.66, "more": -1.43, "more, by drop": -2.16},
)
