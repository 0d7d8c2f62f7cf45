"""Prove stability, a gain and a region of attraction for the reversed Van der Pol oscillator.

python examples/certificates.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_lpv as lpv


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    # x1' = −x2, x2' = x1 − x2 + x1² x2 + u. An unstable limit cycle surrounds the origin.
    plant = lpv.NLFRSystem.from_matrices(
        A=[[0, -1], [1, -1]],
        Bw=[0, 1],
        Bu=[0, 1],
        Cz=np.eye(2),
        Cy=[1, 0],
        f=lambda z: z[0] ** 2 * z[1],
        states=["x1", "x2"],
        name="oscillator",
    )
    model = lpv.embed(plant, {"x1": (-0.95, 0.95)})
    print(lpv.stability(model), lpv.l2gain(model), sep="\n\n")

    print("\nA wider region holds an unstable frozen system:")
    print(lpv.stability(lpv.embed(plant, {"x1": (-1.2, 1.2)})))

    print("\nA smaller region proves a smaller gain:")
    for limit in 0.3, 0.6, 0.9:
        result = lpv.l2gain(lpv.embed(plant, {"x1": (-limit, limit)}))
        print(
            f"|x1| ≤ {limit}: gain {result.gamma:.3f} for an energy below {result.input_energy:.3f}"
        )

    ellipse = lpv.region_of_attraction(model)
    print(f"\n{ellipse} Its area is {ellipse.volume:.3f}.")
    plot = ellipse.plot()
    edge = np.array(plot.lines[0, 0][0].get_data())[:, :192:16] * (1 - 1e-6)
    t, kept = np.linspace(0, 20, 401), 0
    for start in edge.T:
        x = ct.input_output_response(plant, t, 0, start, solve_ivp_kwargs={"rtol": 1e-7}).states
        plot.axes[0, 0].plot(*x, color="C1", linewidth=0.5, zorder=1)
        kept += ellipse.contains(x).all() and np.abs(x[:, -1]).max() < 1e-3
    print(f"{kept} of {edge.shape[1]} trajectories from its edge stay inside and converge.")
    plot.figure.savefig(folder / "region_of_attraction.png", dpi=110)
    plt.close(plot.figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
