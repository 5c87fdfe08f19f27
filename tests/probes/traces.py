"""Analyser traces and oscilloscope records with known content, and files of them."""

import numpy as np

from probes.signal.spectra import FrequencySweep

FULL_RANGE_SWEEPS = [(3e3, 30e3, 300), (30e3, 300e3, 3e3), (300e3, 3e6, 30e3), (3e6, 10e6, 100e3)]


def sweep(tones, start=30e3, stop=300e3, rbw=3e3, *, points=1001, floor=0.01, ripple_db=1, seed=0):
    """Max hold with a peak detector and a Gaussian filter. A tone is (hertz, level or x, y, z)."""
    frequency, step = np.linspace(start, stop, points, retstep=True)
    within = frequency[:, None] + step * np.linspace(-0.5, 0.5, 21)
    signal = np.zeros((points, 21, 3))
    for tone_hz, *levels in tones:
        shape = 10 ** (-3.0103 / 20 * np.minimum(((within - tone_hz) / (rbw / 2)) ** 2, 1000))
        signal += shape[:, :, None] * np.pad(levels, (0, 3 - len(levels)))
    ripple = np.random.default_rng(seed).normal(scale=ripple_db, size=(points, 3))
    noise = floor / np.sqrt(3) * 10 ** (ripple / 20)
    return FrequencySweep(frequency, np.hypot(signal.max(axis=1), noise), rbw)


def sine(rms, frequency_hz, rate_hz, samples, phase_deg=0):
    angle = 2 * np.pi * frequency_hz * np.arange(samples) / rate_hz + np.radians(phase_deg)
    return rms * np.sqrt(2) * np.sin(angle)


def write_table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.9g", ",", header=header, comments="")
    return path


def write_sweep(path, trace):
    return write_table(path, "frequency_hz,x,y,z", trace.frequency_hz, trace.levels)


def write_export(path, trace, axis=0, **settings):
    """One axis in dBµV, for a probe of 1 A/m per millivolt, under an analyser's settings."""
    settings = {
        "Number of Points": len(trace.levels),
        "Sweep Time": 0.05,
        "Average Count": 30,
        "RBW": trace.rbw_hz,
        "Trace Type": "Maxhold",
        "Detector": "Peak",
        "X Axis Units": "Hz",
        "Y Axis Units": "dBuV",
    } | {key.replace("_", " "): value for key, value in settings.items()}
    header = "".join(f"{key},{value}\n" for key, value in settings.items())
    level = 20 * np.log10(trace.levels[:, axis] * 1e3)
    return write_table(path, f"Trace\n503,01\n{header}DATA", trace.frequency_hz, level)
