"""A weighted feedback loop round the paper's plant, as an LPV-LFR for design tools.

Embeds the plant, adds an actuator, weights and a controller, draws the diagram, and saves the
LFR for Python (JSON) and for MATLAB or Octave (MAT).

    python examples/lfr_diagram.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from mass_spring_damper import make_plant

import control_lpv as lpv


def make_loop(plant):
    """F1 is the control and F2 a disturbance. The controller damps the first mass."""
    parts = [
        plant,
        ct.tf(50, [1, 50], inputs="command", outputs="F1", name="actuator"),
        ct.tf([3, 0], [0.02, 1], inputs="e", outputs="command", name="controller"),
        ct.summing_junction(["-y1", "-noise"], "e", name="sensor"),
        ct.tf([1, 10], [1, 2], inputs="y2", outputs="motion", name="W_motion"),
        ct.tf([0.5, 1], [1, 100], inputs="command", outputs="effort", name="W_effort"),
    ]
    return lpv.interconnect(
        parts, inputs=["F2", "noise"], outputs=["motion", "effort"], name="loop"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the files")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    plant = make_plant()
    lfr = make_loop(lpv.embed(plant, region=[(-1, 1), (-3, 3)])).to_lfr(normalize=True)
    print(f"The loop has {lfr.nstates} states, and Δ has blocks of sizes {lfr.blocks}.")
    print(f"The scheduling variables lie in {np.round(lfr.bounds, 3).tolist()}.")

    t = np.linspace(0, 20, 2001)
    u = [2 * np.sin(2.3 * t), 0 * t]
    lpv.save(lfr, folder / "loop.json")
    lpv.save(lfr, folder / "loop.mat")
    a, b = (lpv.simulate(sys, t, u).y for sys in (make_loop(plant), lpv.load(folder / "loop.json")))
    print(f"The nonlinear loop and the reloaded LFR differ by {np.abs(a - b).max():.1e}.")

    lpv.diagram_plot(lfr).figure.savefig(folder / "loop_diagram.png", dpi=110)
    lpv.frozen_bode_plot(lfr["motion", "F2"]).figure.savefig(folder / "loop_bode.png", dpi=110)
    plt.close("all")
    print(f"The files are in {folder}/.")


if __name__ == "__main__":
    main()
