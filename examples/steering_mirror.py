"""Embed the published model of a fine steering mirror, and run it on measured data.

    python examples/steering_mirror.py DIR

DIR holds nllfr_all_amplitudes.zip, u_300mV_test.npy and y_300mV_test.npy, in any subfolders,
from https://github.com/merijnfloren/fsm-benchmark-data (CC BY 4.0, © 2025 Merijn Floren,
KU Leuven). Data: Floren, Peri, De Maeyer, De Munter, Vandepitte and Noël, ISMA-USD 2024.
Model: doi:10.5281/zenodo.19591136.

The model is discrete, with 28 states and a 16-64-64-8 ReLU network in feedback. It acts on
normalized inputs and outputs.
"""

import argparse
import io
import zipfile
from pathlib import Path

import numpy as np

import control_lpv as lpv

SOURCE = "https://github.com/merijnfloren/fsm-benchmark-data"
MODEL_FILE, INPUT_FILE, OUTPUT_FILE = FILES = (
    "nllfr_all_amplitudes.zip",
    "u_300mV_test.npy",
    "y_300mV_test.npy",
)
#: The arrays that the model's file begins with.
RECORDS = (
    *("A", "Bu", "Cy", "Dyu", "ts", "u_mean", "u_std", "y_mean", "y_std"),
    *("Bw", "Cz", "Dyw", "Dzu", "nw", "nz", "W1", "b1", "W2", "b2", "W3", "b3"),
)
#: The published error of each output, in percent.
PUBLISHED = (3.50, 5.43, 3.64)
#: Each period is preceded by this many of its own last samples, for the transient to die out.
LEAD_IN = 1000


def find(folder, name):
    """Return the path of one of the publisher's files."""
    path = Path(folder, name)
    found = path if path.is_file() else next(Path(folder).rglob(name), None)
    if found is None:
        raise FileNotFoundError(
            f"There is no {name} in {folder}. Give a folder that holds {', '.join(FILES)}, "
            f"from {SOURCE}."
        )
    return found


def load_arrays(folder):
    """Return the published model's arrays, by the names in RECORDS."""
    with zipfile.ZipFile(find(folder, MODEL_FILE)) as archive:
        stream = io.BytesIO(archive.read("weights.eqx"))
    return {name: np.load(stream, allow_pickle=False).astype(float) for name in RECORDS}


def load_plant(folder):
    """Return the published model as an NLFRSystem."""
    arrays = load_arrays(folder)
    weights, biases = ([arrays[f"{kind}{k}"] for k in (1, 2, 3)] for kind in "Wb")
    return lpv.NLFRSystem.from_matrices(
        *(arrays[name] for name in ("A", "Bw", "Bu", "Cz", "Cy")),
        **{name: arrays[name] for name in ("Dzu", "Dyw", "Dyu")},
        f=lpv.network(weights, biases, "relu"),
        dt=arrays["ts"].item(),
        name="mirror",
    )


def load_data(folder):
    """Return the measured u, with its lead-in, and y, normalized as the model expects.

    Both have the shape (channel, trace, time). Trace 2 r + k is period k of realization r.
    """
    arrays = load_arrays(folder)

    def load(name, signal):
        # The file's shape is (time, channel, realization, period).
        measured = np.load(find(folder, name), allow_pickle=False)
        traces = np.moveaxis(measured.reshape(*measured.shape[:2], -1), 0, -1)
        mean, std = (arrays[f"{signal}_{moment}"].reshape(-1, 1, 1) for moment in ("mean", "std"))
        return (traces - mean) / std

    u, y = load(INPUT_FILE, "u"), load(OUTPUT_FILE, "y")
    return np.concatenate([u[..., -LEAD_IN:], u], axis=-1), y


def respond(system, u):
    """Simulate all the traces of u from x = 0, and return the outputs."""
    return lpv.simulate(system, np.arange(u.shape[-1]) * system.dt, u).outputs


def error_percent(simulated, y):
    """Return 100 rms(error)/std(y) of each output, after the lead-in, averaged over the traces."""
    rms = np.sqrt(np.mean((simulated[..., LEAD_IN:] - y) ** 2, axis=-1))
    return 100 * np.mean(rms / y.std(axis=-1), axis=-1)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", metavar="DIR", help="the folder with the publisher's files")
    folder = parser.parse_args(argv).folder
    try:
        plant, (u, y) = load_plant(folder), load_data(folder)
    except FileNotFoundError as error:
        parser.error(str(error))
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
        parser.error(f"The files in {folder} cannot be read ({error}). Fetch them from {SOURCE}.")

    model = lpv.embed(plant)
    of_plant, of_model = respond(plant, u), respond(model, u)

    print(f"Model and data: © 2025 Merijn Floren, KU Leuven, CC BY 4.0, {SOURCE}\n")
    print("Error on the measured data, in percent of each output")
    for label, errors in [
        ("published", PUBLISHED),
        ("NLFR", error_percent(of_plant, y)),
        ("embedded", error_percent(of_model, y)),
    ]:
        print(f"  {label:<10}" + "".join(f"{error:6.2f}" for error in errors))
    print(f"Scheduling variables: {model.nscheduling}")
    print(f"max |offsets.dx|: {np.abs(model.offsets.dx).max():g}")
    print(f"max |embedded - NLFR|, normalized: {np.abs(of_model - of_plant).max():.1e}")


if __name__ == "__main__":
    main()
