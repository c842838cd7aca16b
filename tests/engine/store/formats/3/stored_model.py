from simstudy import Batch, Choice, Estimate, PValue, Value


class Draw:
    block_size = 64

    def __init__(self, n):
        self.n = n

    def generate(self, rng, size):
        return Batch(rng.normal(1, 1, (size, self.n)), {"mu": 1.0})


class Mean:
    def estimate(self, data):
        mean = data.mean(axis=1)
        return {"mu": Estimate(mean, 0.5, mean - 1, mean + 1)}


def noisy(data, rng):
    if data[0] > 2:
        raise ValueError("too large")
    return {
        "mu": data[0] + rng.normal(),
        "test": PValue(rng.random()),
        "size": Value(abs(data[1])),
        "sign": Choice("plus" if data[1] > 0 else "minus"),
    }


def cubic(estimate, truth):
    return abs(estimate - truth) ** 3


def runaway(data):
    ran = data[0] > 1.5
    return {"mu": Estimate(float("nan") if ran else data[0], limit=float("inf") if ran else None)}
