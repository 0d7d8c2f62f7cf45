"""Published problems with rate bounds, proved on the whole range of their parameters.

``python -m benchmarks.rates pi_loop`` takes some of them. `rational` takes minutes.
"""

import itertools
import sys
import time

import control as ct
import numpy as np

import control_lpv as lpv

from ._timing import duration

HEADINGS = "Problem", "gamma", "Published", "Time", "verify()"
COLUMNS = "{:<30} {:>8}  {:<34} {:>8} {:>9}"


def row(name: str, published: str, function, *args, **options) -> None:
    """Print a result with the processor times of finding it and of checking it again."""
    start = time.process_time()
    result = function(*args, **options)
    found = time.process_time()
    verified = getattr(result, "certificate", result).verify()
    checking = duration(time.process_time() - found) if verified else "FAILS"
    fields = f"{result.gamma:.4f}", published, duration(found - start), checking
    print(COLUMNS.format(name, *fields), flush=True)


def pi_loop() -> None:
    """The sensitivity of a scheduled PI loop with a delay, from the LPVTools manual."""

    def lag_and_gain(p):
        return np.sqrt(133.6 - 16.8 * p[0]), np.sqrt(4.8 * p[0] - 8.6)

    def plant(p):
        tau, K = lag_and_gain(p)
        return -1 / tau, 1 / tau, K, 0

    def controller(p):
        tau, K = lag_and_gain(p)
        return 0, 0.0625 * tau / K, 1, (0.35 * tau - 1) / K

    def basis(p):
        return [p[0], p[0] ** 2, 1 / p[0], np.sqrt(p[0])]

    ranges = {"bounds": {"p": (2, 7)}, "rates": {"p": (-0.1, 0.1)}}
    G, C = lpv.lpvss(plant, **ranges), lpv.lpvss(controller, **ranges)
    S = lpv.feedback(1, 1.1 * G * ct.ss(ct.tf(*ct.pade(0.5, 2))) * C)
    row("PI loop, constant matrix", "20.1476 on 6 points", lpv.l2gain, S)
    row("PI loop, 4 functions", "1.2968 on 6 points", lpv.l2gain, S, lyapunov=basis)


def output_feedback() -> None:
    """The plant of Wu, Yang, Packard and Becker (1996), weighted as in the LPVTools manual."""

    def plant(p):
        c, s = np.cos(p[0]), np.sin(p[0])
        A = [[0.75, 2, c, s], [0, 0.5, -s, c], [0, 0, -10, 0], [0, 0, 0, -10]]
        return A, [[0, 0, 0], [3, 0, 0], [0, 10, 0], [0, 0, 10]], np.eye(2, 4), np.zeros((2, 3))

    def basis(p):
        return [np.cos(p[0]), np.sin(p[0])]

    ranges = {"bounds": {"p": (-np.pi, np.pi)}, "rates": {"p": (-5, 5)}}
    parts = [lpv.lpvss(plant, **ranges, inputs=["f", "u1", "u2"], outputs=["x1", "x2"])]
    sums = [[1, -1, 0, 0], [1, -1, 1, 0], [0, 0, 0, 1 / 280]]
    for k in "12":
        inputs, outputs = [f"x{k}", f"wr{k}", f"wn{k}", f"u{k}"], [f"e{k}", f"y{k}", f"eu{k}"]
        parts += [
            ct.ss(-0.2, np.sqrt(20), np.sqrt(20), 0, inputs=f"r{k}", outputs=f"wr{k}"),
            ct.ss(ct.tf([10, 100], [1, 1000]), inputs=f"n{k}", outputs=f"wn{k}"),
            ct.ss([], [], [], sums, inputs=inputs, outputs=outputs),
        ]
    P = lpv.interconnect(
        parts,
        inputs=["f", "r1", "r2", "n1", "n2", "u1", "u2"],
        outputs=["eu1", "eu2", "e1", "e2", "y1", "y2"],
    )
    options = {"lyapunov": basis, "backoff": 1.02}
    row("Output feedback, 2 functions", "0.9250 on 7 points", lpv.hinfsyn, P, 2, 2, **options)


def rational() -> None:
    """The model of Polcz et al. (2020), with three parameters."""

    def model(p):
        a, b, c = p
        A = [
            [a - 3, 3 + a / (c**2 + a / 2 + 1), c / 10, b * c**2],
            [0, -1 - b**2, 5, 0],
            [-1 / (5 - b), 0, a - 4, 0],
            [0, 0.1, 0, -5 + 1 / (a + 2)],
        ]
        B = [[0, 0], [1 + b**2, 0], [0, 0], [0, 2 + a / (a + 2)]]
        return A, B, [[1 / (5 - b), 0, 0, 0], [0, 0, a + 1, 0]], np.zeros((2, 2))

    def basis(p):
        a, b, c = p
        powers = itertools.product(range(4), repeat=3)
        monomials = [a**i * b**j * c**k for i, j, k in powers if 0 < i + j + k <= 3]
        return [*monomials, 1 / (5 - b), a / (a + 2), a / (c**2 + a / 2 + 1)]

    bounds = {"a": (-1, 2), "b": (-1, 2), "c": (0, 2)}
    rates = {"a": (-100, 100), "b": (-10, 10), "c": (-50, 50)}
    G = lpv.lpvss(model, bounds=bounds, rates=rates)
    published = "2.3725; 2.3059 on 2,197 points"
    row("Rational model, 22 functions", published, lpv.l2gain, G, lyapunov=basis)


PROBLEMS = {problem.__name__: problem for problem in (pi_loop, output_feedback, rational)}


def run(names=()) -> None:
    # The first call imports what it needs.
    lpv.l2gain(lpv.lpvss(lambda p: (-1 / p[0], 1, 1, 0), bounds={"p": (1, 2)}), over="region")
    print(COLUMNS.format(*HEADINGS))
    for name in names or PROBLEMS:
        PROBLEMS[name]()


if __name__ == "__main__":
    run(sys.argv[1:])
