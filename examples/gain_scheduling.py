"""A missile from Mach 2 to 4: a classical gain schedule is checked, and one is synthesized.

The plant is the pitch axis of Reichert's benchmark, at 6,100 m. Both autopilots make the angle of
attack follow its demand, and measure the error, the angle, the pitch rate and Mach. The proofs
concern the interpolated linearizations. The runs are on the nonlinear plant.

    python examples/gain_scheduling.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import trapezoid

import control_lpv as lpv

STATES = ["alpha", "q", "fin", "fin_rate"]
MEASURED = ["e", "alpha", "q"]
#: The most that Mach changes in a second.
RATE = 0.5
DESIGN_POINTS, MACHS = [2, 3, 4], np.linspace(2, 4, 41)
#: The poles that the classical design gives the airframe and the integrator.
POLES = [-14, -14 + 14j, -14 - 14j]

ERROR = ct.summing_junction(["r", "-alpha"], "e")
W1 = ct.tf([0.5, 6], [1, 0.06], inputs="e", outputs="z1")
W2 = ct.tf([1, 20], [1, 200], inputs="order", outputs="z2")


def update(t, x, u, params):
    (alpha, q, fin, fin_rate), (order, mach) = x, u
    speed = 316 * mach
    load = 0.5 * 1.225 * np.exp(-6100 / 8435) * speed**2 * 0.0409
    normal = 19.373 * alpha**2 - 31.023 * abs(alpha) - 9.717 * (2 - mach / 3)
    moment = 40.44 * alpha**2 - 64.015 * abs(alpha) + 2.922 * (8 * mach / 3 - 7)
    return [
        q + load * (normal * alpha - 1.948 * fin) * np.cos(alpha) / (204.02 * speed),
        load * 0.2286 * (moment * alpha - 11.803 * fin) / 247.439,
        fin_rate,
        150**2 * (order - fin) - 210 * fin_rate,
    ]


MISSILE = ct.nlsys(
    update,
    lambda t, x, u, params: x[:2],
    states=STATES,
    inputs=["order", "mach"],
    outputs=["alpha", "q"],
    name="missile",
)


def linearized():
    """The missile at zero angle of attack, with the fin's order as its only input."""
    points, rates = {"mach": np.linspace(2, 4, 5)}, {"mach": (-RATE, RATE)}
    return lpv.linearize_grid(MISSILE, points, fixed={"alpha": 0}, rates=rates)[:, "order"]


def autopilot(G):
    """Three gains for one LTI system, by pole placement. It takes the fin to be instant."""
    A, B = np.zeros((3, 3)), np.zeros((3, 1))
    A[:2, :2], A[2, 0], B[:2, 0] = G.A[:2, :2], -1, G.A[:2, 2]
    stiffness, damping, integral = ct.place(A, B, POLES)[0]
    D = [[0, -stiffness, -damping]]
    return ct.ss(0, [[1, 0, 0]], -integral, D, inputs=MEASURED, outputs="order")


def classical(model):
    designs = [autopilot(model.freeze({"mach": mach})) for mach in DESIGN_POINTS]
    return lpv.lpvgrid({"mach": DESIGN_POINTS}, designs)


def weighted(model):
    outputs = ["z1", "z2", *MEASURED]
    return lpv.interconnect([model, ERROR, W1, W2], inputs=["r", "order"], outputs=outputs)


def closed(model, K):
    return lpv.interconnect([model, K, ERROR, W1, W2], inputs="r", outputs=["z1", "z2"])


def basis(p):
    """The Lyapunov matrix is P0 + mach P1."""
    return [p[0]]


def least_damping(loop):
    """The traditional check between the design points. It says nothing of a Mach that moves."""
    poles = np.array([loop.freeze({"mach": mach}).poles() for mach in MACHS])
    return (-poles.real / np.abs(poles)).min()


def proved_rate(loop, low=1, high=1000, steps=6):
    """Bisect for the fastest change of Mach with a proof of stability. It is 0 if none is found."""
    best = 0
    for _ in range(steps):
        rate = np.sqrt(low * high)
        if lpv.stability(loop.replace(rates={"mach": (-rate, rate)}), lyapunov=basis).certified:
            best = low = rate
        else:
            high = rate
    return best


def fly(K):
    """Follow steps of 3° on the nonlinear plant, while Mach rises from 2 to 4 at its limit."""
    t = np.linspace(0, 2 / RATE, 801)
    demand = np.radians(3) * (t % 1.5 < 0.75)
    parts = [lpv.to_nlfr(MISSILE), K.with_scheduling_inputs(), ERROR, W1, W2]
    loop = lpv.interconnect(parts, inputs=["r", "mach"], outputs=["alpha", "order", "z1", "z2"])
    return lpv.simulate(loop, t, [demand, 2 + RATE * t])


def gain_of(run):
    z, r = run.outputs[2:], run.inputs[0]
    return np.sqrt(trapezoid((z**2).sum(axis=0), run.time) / trapezoid(r**2, run.time))


def plot(loops, gammas, runs):
    figure, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
    for (name, run), color in zip(runs.items(), ["C0", "C1"], strict=True):
        frozen = [ct.norm(loops[name].freeze({"mach": mach}), "inf") for mach in MACHS]
        axes[0].plot(MACHS, frozen, color, label=f"{name}, frozen")
        axes[0].axhline(gammas[name], color=color, linestyle="--", label=f"{name}, certified")
        axes[1].plot(run.time, np.degrees(run.outputs[0]), color, label=name)
        axes[2].plot(run.time, np.degrees(run.outputs[1]), color)
    axes[1].plot(run.time, np.degrees(run.inputs[0]), "k:", label="demand")
    axes[0].set(xlabel="Mach", ylabel="weighted gain")
    axes[1].set(xlabel="time (s)", ylabel="angle of attack (°)", ylim=(-1, 4.5))
    axes[2].set(xlabel="time (s)", ylabel="fin order (°)")
    top = axes[1].secondary_xaxis("top", (lambda t: 2 + RATE * t, lambda m: (m - 2) / RATE))
    top.set_xlabel("Mach in the run")
    axes[0].set(ylim=(0.85, 1.1))
    axes[0].legend(loc="upper right", ncols=2)
    axes[1].legend(loc="upper right", ncols=3)
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figure")
    folder = parser.parse_args().folder

    model = linearized()
    K = classical(model)
    loop = closed(model, K)
    print(f"Least damping of the frozen classical loops: {least_damping(loop):.2f}")
    print(f"For any rate of Mach: {lpv.stability(loop).reason}")
    print(f"Proved stable up to a rate of: {proved_rate(loop):.3g} Mach/s")
    certificate = lpv.l2gain(loop, lyapunov=basis)
    print(certificate, end="\n\n")

    design = lpv.hinfsyn(weighted(model), 3, 1, lyapunov=basis)
    print(design, end="\n\n")

    loops = {"classical": loop, "synthesized": design.closed_loop}
    gammas = {"classical": certificate.gamma, "synthesized": design.gamma}
    runs = {"classical": fly(K), "synthesized": fly(design.controller)}
    for name, run in runs.items():
        print(f"Certified gain, {name}: {gammas[name]:.4g}")
        print(f"Gain in the nonlinear run, {name}: {gain_of(run):.4g}")
        print(f"Largest fin order, {name}: {np.degrees(np.abs(run.outputs[1]).max()):.3g} deg")

    folder.mkdir(parents=True, exist_ok=True)
    figure = plot(loops, gammas, runs)
    figure.savefig(folder / "gain_scheduling.png", dpi=110)
    plt.close(figure)
    print(f"The figure is in {folder}/.")


if __name__ == "__main__":
    main()
