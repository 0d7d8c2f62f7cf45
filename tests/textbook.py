"""Plants from several fields, each written as its authors' readers tend to write it."""

import math
from math import exp, sqrt

import control as ct
import numpy as np


def disk():
    """The unbalanced disk, with parameters from G. Beintema's gym-unbalanced-disk."""

    def update(t, x, u, params):
        angle, speed = x
        friction = 1.332834 * speed + 6.062730 * np.tanh(speed / 0.001)
        return [
            speed,
            -(11.339847**2) * np.sin(angle) - friction + 28.136158 * np.clip(u[0], -3, 3),
        ]

    sys = ct.nlsys(
        update, lambda t, x, u, params: x[0], states=["angle", "speed"], inputs="u", outputs="y"
    )
    return sys, {"angle": (-np.pi, np.pi), "speed": (-20, 20), "u": (-5, 5)}


def vtol():
    """The planar VTOL aircraft of Åström and Murray."""

    def update(t, x, u, params):
        m, J, r = params.get("m", 4), params.get("J", 0.0475), params.get("r", 0.25)
        g, c = params.get("g", 9.8), params.get("c", 0.05)
        theta, (vx, vy, omega), (F1, F2) = x[2], x[3:], u
        ax = (F1 * np.cos(theta) - F2 * np.sin(theta) - c * vx) / m
        ay = (F1 * np.sin(theta) + F2 * np.cos(theta) - m * g - c * vy) / m
        return np.array([vx, vy, omega, ax, ay, r * F1 / J])

    sys = ct.nlsys(
        update, None, states=["x", "y", "theta", "vx", "vy", "omega"], inputs=["F1", "F2"]
    )
    return sys, {"theta": (-0.5, 0.5), "F1": (-2, 2), "F2": (20, 55)}


def cart_pole():
    def update(t, x, u, params):
        M, m, length = 1.0, 0.2, 0.5
        s, c = np.sin(x[1]), np.cos(x[1])
        mass = np.array([[M + m, m * length * c], [m * length * c, m * length**2]])
        forces = np.array([u[0] + m * length * s * x[3] ** 2 - 0.1 * x[2], m * 9.81 * length * s])
        return np.append(x[2:], np.linalg.solve(mass, forces))

    sys = ct.nlsys(update, None, states=["x", "theta", "v", "omega"], inputs="F")
    return sys, {"theta": (-0.6, 0.6), "v": (-3, 3), "omega": (-2, 2), "F": (-20, 20)}


def arm():
    a, b, c, d, f = 5.6794, 1.473, 1.7985, 0.4, 2

    def update(t, x, u, params):
        q1, q2, v1, v2 = x
        cos, sin = np.cos(q1 - q2), np.sin(q1 - q2)
        torques = u + np.array(
            [
                d * np.sin(q1) - b * sin * v2**2 - f * v1,
                d * np.sin(q2) + b * sin * v1**2 - f * (v2 - v1),
            ]
        )
        return np.concatenate([x[2:], np.linalg.inv([[a, b * cos], [b * cos, c]]) @ torques])

    sys = ct.nlsys(
        update,
        lambda t, x, u, params: x[:2],
        states=["q1", "q2", "v1", "v2"],
        inputs=["t1", "t2"],
        outputs=2,
    )
    return sys, {
        "q1": (-1, 1),
        "q2": (-1, 1),
        "v1": (-2, 2),
        "v2": (-2, 2),
        "t1": (-10, 10),
        "t2": (-10, 10),
    }


def reactor():
    """The stirred tank of Henson and Seborg."""

    def rate(T):
        return 7.2e10 * exp(-8750 / T)

    def update(t, x, u, params):
        C, T = x
        dx = np.zeros(2)
        dx[0] = (1 - C) - rate(T) * C
        dx[1] = (350 - T) + 5e4 / 239 * rate(T) * C + 5e4 / 23900 * (u[0] - T)
        return dx

    return ct.nlsys(update, states=["C", "T"], inputs="Tc"), {
        "C": (0.2, 0.9),
        "T": (320, 380),
        "Tc": (280, 320),
    }


def magnet():
    class Levitator:
        k, mass = 6.5e-5, 0.068

        def update(self, t, x, u, params):
            return np.array([[x[1]], [9.81 - self.k / self.mass * u[0] ** 2 / x[0] ** 2]])

    sys = ct.nlsys(Levitator().update, states=["gap", "v"], inputs="i")
    return sys, {"gap": (0.004, 0.012), "i": (0.2, 1.5)}


def car():
    """The cruise control model of Åström and Murray."""

    def torque(omega, params):
        return np.clip(params.get("Tm", 190) * (1 - 0.4 * (omega / 420 - 1) ** 2), 0, None)

    def update(t, x, u, params):
        m, ratios = params.get("m", 1600), params.get("alpha", [40, 25, 16, 12, 10])
        v, ratio = x[0], ratios[int(u[1]) - 1]
        push = ratio * torque(ratio * v, params) * np.clip(u[0], 0, 1)
        losses = m * 9.8 * (math.sin(u[2]) + 0.01 * math.copysign(1, v)) + 0.4992 * abs(v) * v
        return (push - losses) / m

    sys = ct.nlsys(update, None, states="v", inputs=["throttle", "gear", "slope"])
    return sys, {"v": (15, 35), "throttle": (0, 1), "gear": (4, 4), "slope": (-0.05, 0.05)}


def tanks():
    def update(t, x, u, params):
        flow = 0.5 * sqrt(x[0])
        return [u[0] - flow, flow - 0.4 * sqrt(x[1])]

    return ct.nlsys(update, states=2, inputs=1), {"x": (0.2, 3), "u": (0, 1)}


def predator_prey():
    def update(t, x, u, params):
        hares, lynxes = x
        eaten = params["a"] * hares * lynxes / (50 + hares)
        growth = 1.6 + (u[0] if u[0] > 0 else 0)
        return np.array([growth * hares * (1 - hares / 125) - eaten, 0.6 * eaten - 0.56 * lynxes])

    sys = ct.nlsys(update, states=["H", "L"], inputs="food", params={"a": 3.2})
    return sys, {"H": (5, 60), "L": (5, 60), "food": (-0.5, 0.5)}


def bicycle():
    def update(t, x, u, params):
        import math

        steer = min(max(u[1], -0.5), 0.5)
        slip = np.arctan2(1.5 * math.tan(steer), 3.0)
        return [u[0] * math.sin(x[1] + slip), u[0] / 1.5 * math.sin(slip)]

    sys = ct.nlsys(
        update,
        lambda t, x, u, params: [x[0], np.degrees(x[1])],
        states=["y", "heading"],
        inputs=["v", "steer"],
        outputs=2,
    )
    return sys, {"heading": (-0.4, 0.4), "v": (5, 15), "steer": (-0.7, 0.7)}


def diode():
    """A rectifier, with constants from 1e-13 to 1e9."""

    def update(t, x, u, params):
        return ((u - x) / 1e3 - 1e-13 * (np.exp(x / 0.026) - 1)) / 1e-9

    return ct.nlsys(update, states="V", inputs="E"), {"V": (0.3, 0.65), "E": (0, 5)}


def orbit():
    """Radial motion round an asteroid, with constants up to 1e13."""

    def update(t, x, u, params):
        r, v, h = x
        return v, h**2 / r**3 - 1e13 / r**2 + u[0], r * u[1]

    sys = ct.nlsys(update, states=["r", "v", "h"], inputs=2)
    return sys, {"r": (2e6, 4e6), "h": (4e9, 7e9), "u": (-0.1, 0.1)}


def suspension():
    def spring(d):
        if d > 0.1:
            return 2e4 * d + 1e5 * (d - 0.1)
        elif d < -0.08 and d != -5:
            return 2e4 * d + 2e5 * (d + 0.08)
        return 2e4 * d

    def update(t, x, u, params):
        force = spring(x[0] - x[1]) + np.interp(x[2] - x[3], [-1, 0, 0.2, 1], [-700, 0, 500, 1400])
        return [x[2], x[3], -force / 300, (force - 2e5 * (x[1] - u[0])) / 40]

    return ct.nlsys(update, states=4, inputs=1), {
        "x[0]": (-0.1, 0.1),
        "x[1]": (-0.1, 0.1),
        "x[2]": (-1, 1),
        "x[3]": (-1, 1),
    }


def lorenz():
    def update(t, x, u, params):
        return np.dot([[-10, 10, 0], [28, -1, 0], [0, 0, -8 / 3]], x) + np.array(
            [0, -x[0] * x[2], x[0] * x[1]]
        )

    return ct.nlsys(update, states=3, inputs=0), {"x": (-30, 30)}


def epidemic():
    """In discrete time."""

    def update(t, x, u, params):
        cases = 0.4 * (1 - u[0]) * x[0] * x[1] / np.sum(x)
        return x + np.array([0.01 * x[2] - cases, cases - 0.1 * x[1], 0.1 * x[1] - 0.01 * x[2]])

    sys = ct.nlsys(update, states=["S", "I", "R"], inputs="lockdown", dt=1)
    return sys, {"S": (2e5, 8e5), "I": (1e3, 1e5), "R": (1e5, 7e5), "lockdown": (0, 0.8)}


def cruise_control():
    """An interconnection, with a limit that varies."""
    vehicle, _ = car()
    vehicle.update_names(name="car")
    limiter = ct.nlsys(
        None,
        lambda t, x, u, params: np.clip(u[0], 0, 1 - u[1] / 200),
        inputs=["command", "v"],
        outputs="throttle",
    )
    control = ct.tf([0.5, 0.1], [1, 0], inputs="e", outputs="command", name="PI")
    parts = [vehicle, limiter, control, ct.summing_junction(["r", "-v"], "e")]
    sys = ct.interconnect(parts, inputs=["r", "gear", "slope"], outputs=["v", "throttle"])
    return sys, {
        "car_v": (15, 35),
        "r": (15, 35),
        "PI_x[0]": (-5, 5),
        "gear": (3, 3),
        "slope": (-0.05, 0.05),
    }


PLANTS = [disk, vtol, cart_pole, arm, reactor, magnet, car, tanks, predator_prey, bicycle, diode]
PLANTS += [orbit, suspension, lorenz, epidemic, cruise_control]


def spring_chain(n):
    """Masses in a row, with a cubic spring to the wall and between neighbours."""

    def update(t, x, u, params):
        stretch = np.diff(x[:n], prepend=0)
        force = stretch + 0.5 * stretch**3
        return np.concatenate([x[n:], np.diff(force, append=u[0]) - 0.1 * x[n:]])

    states = [f"q[{i}]" for i in range(n)] + [f"v[{i}]" for i in range(n)]
    return ct.nlsys(update, states=states, inputs=1), {"q": (-1, 1)}
