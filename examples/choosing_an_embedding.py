"""One plant has many exact embeddings, and they certify very different gains.

python examples/choosing_an_embedding.py [FOLDER]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy

import control_lpv as lpv


def gain(model):
    return lpv.l2gain(model).gamma


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    q, v, u = sympy.symbols("q v u")
    plant = lpv.from_equations([v, u - q - v - q * v], q, x=[q, v], u=[u])
    region = {"q": (-0.7, 0.7), "v": (-0.7, 0.7)}
    best = lpv.optimize_embedding(plant, region, objective=gain)
    print(best)
    print(
        f"\nThe default certifies {gain(lpv.embed(plant, region)):.3f}, the best {best.value:.3f}."
    )

    # Every blend of the two orders is exact: q v = (1 − α) v · q + α q · v.
    shares = np.linspace(0, 1, 21)
    gains = [gain(lpv.embed(plant, region, factor=[[(1 - a) * v, a * q]])) for a in shares]
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    ax.plot(shares, gains, ".-", label="blends of the two orders")
    ax.axhline(best.value, color="C1", linestyle="--", label="optimize_embedding")
    ax.set(xlabel="α", ylabel="certified L2 gain", title="q v = (1 − α) v · q + α q · v")
    ax.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "choosing_an_embedding.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
