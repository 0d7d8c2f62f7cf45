"""Section 4 of Schoukens and Tóth: two masses with a nonlinear spring and damper.

Embeds the plant in both orders, prints the largest errors, and saves the paper's figures.

    python examples/mass_spring_damper.py [FOLDER]
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import sympy

import control_lpv as lpv


def make_plant():
    k1, k2, c1, c2 = np.pi**2, (1.2 * np.pi) ** 2, 0.1, 0.01
    z1, z2 = sympy.symbols("z1 z2")
    return lpv.NLFRSystem.from_matrices(
        A=[[0, 0, 1, 0], [0, 0, 0, 1], [-k1 - k2, k2, -c1 - c2, c2], [k2, -k2, c2, -c2]],
        Bw=[[0], [0], [-1], [0]],
        Bu=[[0, 0], [0, 0], [1, 0], [0, 1]],
        Cz=[[1, 0, 0, 0], [0, 0, 1, 0]],
        Cy=[[1, 0, 0, 0], [0, 1, 0, 0]],
        f=0.1 * sympy.sin(10 * z1) * z2 + 0.2 * z2**2 + 10 * z1**3,
        variables=[z1, z2],
        inputs=["F1", "F2"],
        outputs=["y1", "y2"],
        states=["q1", "q2", "v1", "v2"],
        name="masses",
    )


def excitation(t):
    """The paper gives no input signal, so this one is ours."""
    return np.array([np.sin(1.3 * t) + 0.5 * np.sin(4.1 * t), 0.5 * np.cos(0.7 * t)])


def compare(plant, model, t, u):
    """Return the plant's response, and the model's both self-scheduled and with p replayed."""
    nonlinear = lpv.simulate(plant, t, u, rtol=1e-10)
    scheduled = lpv.simulate(model, t, u, rtol=1e-10)
    replayed = lpv.simulate(model, t, u, rtol=1e-10, scheduling=model.scheduling(nonlinear.x, u))
    return nonlinear, scheduled, replayed


def response_figure(t, nonlinear, scheduled, replayed):
    figure, axes = plt.subplots(2, 2, sharex=True, figsize=(10, 5.5), layout="constrained")
    for k, (top, bottom) in enumerate(axes.T):
        top.plot(t, nonlinear.y[k], label="NLFR")
        top.plot(t, scheduled.y[k], "--", label="LPV")
        top.set(ylabel=f"y{k + 1} (m)")
        for response, label in [(replayed, "p replayed"), (scheduled, "self-scheduled")]:
            error = np.abs(response.y[k] - nonlinear.y[k])
            bottom.semilogy(t, np.where(error > 0, error, np.nan), label=label, linewidth=0.6)
        bottom.set(xlabel="time (s)", ylabel=f"|residual of y{k + 1}| (m)", ylim=(1e-18, 1))
    for ax in axes[:, 0]:
        ax.legend(loc="upper right", ncols=2)
    axes[0, 0].margins(y=0.2)
    return figure


def spectrum_figure(t, nonlinear, scheduled, replayed):
    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(10, 3.8), layout="constrained")
    frequencies, window = np.fft.rfftfreq(len(t), t[1] - t[0]), np.hanning(len(t))
    for k, ax in enumerate(axes):
        for signal, style, label in [
            (nonlinear.y[k], "-", "NLFR"),
            (scheduled.y[k], "--", "LPV"),
            (replayed.y[k] - nonlinear.y[k], "-", "residual, p replayed"),
            (scheduled.y[k] - nonlinear.y[k], "-", "residual, self-scheduled"),
        ]:
            amplitude = 2 * np.abs(np.fft.rfft(signal * window)) / window.sum()
            ax.plot(frequencies, 20 * np.log10(amplitude + 1e-20), style, label=label)
        ax.set(xlim=(0, 4), xlabel="frequency (Hz)", title=f"y{k + 1}")
    axes[0].set_ylabel("amplitude (dB)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def surface_figure(z, surfaces):
    figure = plt.figure(figsize=(5.5 * len(surfaces), 4.5))
    for k, (title, values) in enumerate(surfaces.items(), 1):
        ax = figure.add_subplot(1, len(surfaces), k, projection="3d")
        ax.plot_surface(*z, values, cmap="viridis")
        ax.set(xlabel="z1 (m)", ylabel="z2 (m/s)", title=title, xticks=[-1, 0, 1])
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", default="figures", type=Path, help="for the figures")
    folder = parser.parse_args().folder

    plant = make_plant()
    models = {"first": lpv.embed(plant), "second": lpv.embed(plant, order=(1, 0))}
    t = np.linspace(0, 50, 5001)
    u = excitation(t)
    z = np.array(np.meshgrid(np.linspace(-1, 1, 101), np.linspace(-3, 3, 51)))
    figures = {"nonlinearity": surface_figure(z, {"f(z)": plant.f(z)[0]})}

    for name, model in models.items():
        nonlinear, scheduled, replayed = responses = compare(plant, model, t, u)
        print(f"The {name} factorization has p = {model.scheduling.exprs}")
        print(f"  largest error, self-scheduled: {np.abs(scheduled.y - nonlinear.y).max():.1e}")
        print(f"  largest error, p replayed:     {np.abs(replayed.y - nonlinear.y).max():.1e}")
        p = model.scheduling([z[0], 0 * z[0], z[1], 0 * z[0]])
        titles = [f"p{k} = {expr}" for k, expr in enumerate(model.scheduling.exprs, 1)]
        figures[f"scheduling_{name}"] = surface_figure(z, dict(zip(titles, p, strict=True)))
        if name == "first":
            figures["response"] = response_figure(t, *responses)
            figures["spectrum"] = spectrum_figure(t, *responses)
    print("The replayed p is interpolated between its samples, which is all of that error.")

    # The model is an ordinary python-control system.
    a, b = (ct.input_output_response(sys, t, u).outputs for sys in (plant, models["first"]))
    print(f"Under ct.input_output_response, plant and model differ by {np.abs(a - b).max():.1e}.")

    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"mass_spring_damper_{name}.png", dpi=110)
        plt.close(figure)
    print(f"The figures are in {folder}/.")


if __name__ == "__main__":
    main()
