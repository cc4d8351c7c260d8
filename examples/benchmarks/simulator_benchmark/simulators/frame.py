"""The peak storey drift, in %, of a yielding steel frame in an earthquake, by OpenSees.

The frame has three storeys and one bay. The fine model has force-based beams and columns that
yield along their length, second-order effects of gravity, and 200 time steps. The first cheap
model has one yielding spring a storey and 100 steps. The second is one oscillator with 50 steps.
The ground motion is one synthetic record, scaled in amplitude and stretched in time.
A peak over storeys and time has many kinks, and yielding makes it sensitive to the record's phase.
"""

import functools

import numpy as np
import openturns as ot

from .laws import lognormal

INPUTS = {
    "peak ground acceleration in g": lognormal(0.4, 0.35),
    "duration of the record in seconds": lognormal(8, 0.15),
    "mass of a floor in kg": lognormal(3e4, 0.1),
    "bending stiffness of a column in N m2": lognormal(6e7, 0.08),
    "yield moment of a column in N m": lognormal(3.5e5, 0.1),
    "beams' yield moment over the columns'": ot.Uniform(0.7, 1.1),
    "hardening ratio": ot.Uniform(0.01, 0.05),
    "damping ratio": lognormal(0.03, 0.3),
}
STOREYS, HEIGHT, SPAN, GRAVITY = 3, 3.5, 6.0, 9.81
BEAM_STIFFNESS = 1.5  # over a column's
# The springs were fitted roughly to the frame's first frequency and to its drifts.
STOREY_STIFFNESS = 9.9 / HEIGHT**3  # over a column's bending stiffness
FIRST_EIGENVALUE = 0.198  # of three equal masses on equal springs, over stiffness / mass
STOREY_FACTORS = [(1.2, 1.5), (1.1, 0.8), (1.0, 0.7)]  # of strength and stiffness, from the ground
SPRING_HARDENING = 0.1  # added, since the frame does not form all its hinges at once


def _frame(ops, mass, stiffness, moment, beam_strength, hardening):
    """Each builder returns the nodes whose sway is read, and the drift in % of a metre's sway."""
    ops.model("basic", "-ndm", 2, "-ndf", 3)
    ops.uniaxialMaterial("Elastic", 3, 60 * stiffness)
    column, beam = 1, 2
    for member, strength, rigidity in [(column, 1, 1), (beam, beam_strength, BEAM_STIFFNESS)]:
        curve = strength * moment, rigidity * stiffness, hardening
        ops.uniaxialMaterial("Steel02", member, *curve, 18, 0.925, 0.15)
        ops.section("Aggregator", member, 3, "P", member, "Mz")
        ops.beamIntegration("Lobatto", member, member, 4)
    ops.geomTransf("PDelta", column)
    ops.geomTransf("Linear", beam)
    ops.timeSeries("Constant", 2)
    ops.pattern("Plain", 2, 2)
    for node in range(2 * STOREYS + 2):
        floor, side = divmod(node, 2)
        ops.node(node, side * SPAN, floor * HEIGHT)
        if floor == 0:
            ops.fix(node, 1, 1, 1)
            continue
        ops.mass(node, mass / 2, 0.0, 0.0)
        ops.load(node, 0.0, -GRAVITY * mass / 2, 0.0)
        ops.element("forceBeamColumn", node, node - 2, node, column, column)
        if side:
            ops.element("forceBeamColumn", 100 + node, node - 1, node, beam, beam)
    return range(0, 2 * STOREYS + 2, 2), 100 / HEIGHT


def _springs(ops, mass, stiffness, moment, beam_strength, hardening):
    shear = _base_shear(moment, beam_strength)
    springs = [
        (strength * shear, rigidity * STOREY_STIFFNESS * stiffness)
        for strength, rigidity in STOREY_FACTORS
    ]
    return _chain(ops, mass, springs, SPRING_HARDENING + hardening), 100 / HEIGHT


def _oscillator(ops, mass, stiffness, moment, beam_strength, hardening):
    rigidity = FIRST_EIGENVALUE * STOREYS * STOREY_STIFFNESS * stiffness
    springs = [(_base_shear(moment, beam_strength), rigidity)]
    return _chain(ops, STOREYS * mass, springs, SPRING_HARDENING + hardening), 100 / (2 * HEIGHT)


def _base_shear(moment, beam_strength):
    """Hinges at the columns' feet and the beams' ends, under a triangular load."""
    return (2 + 2 * STOREYS * beam_strength) * moment / (7 / 3 * HEIGHT)


def _chain(ops, mass, springs, hardening):
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(0, 0.0)
    ops.fix(0, 1)
    for node, (strength, rigidity) in enumerate(springs, start=1):
        ops.node(node, 0.0, "-mass", mass)
        ops.uniaxialMaterial("Steel02", node, strength, rigidity, hardening, 10, 0.925, 0.15)
        ops.element("zeroLength", node, node - 1, node, "-mat", node, "-dir", 1)
    return range(len(springs) + 1)


@functools.cache
def _record(steps):
    """Forty harmonics under a Kanai-Tajimi spectrum and an envelope, with a peak of one."""
    time, cycles = np.linspace(0, 1, 201), np.arange(1, 41)
    ratio = (cycles / 14) ** 2
    power = (1 + 1.44 * ratio) / ((1 - ratio) ** 2 + 1.44 * ratio) * cycles**4 / (cycles**4 + 81)
    phases = cycles**2 * np.sqrt(2) % 1
    waves = np.sin(2 * np.pi * (np.outer(time, cycles) + phases)) @ np.sqrt(power)
    shaking = waves * time**2 * np.exp(-6 * time)
    return (shaking / np.abs(shaking).max())[:: 200 // steps].tolist()


def _peak_drift(row, build, steps):
    import openseespy.opensees as ops

    peak, duration, mass, stiffness, moment, beam_strength, hardening, damping = row
    ops.wipe()
    nodes, drift_per_metre = build(ops, mass, stiffness, moment, beam_strength, hardening)
    step = duration / steps
    ops.timeSeries("Path", 1, "-dt", step, "-values", *_record(steps), "-factor", peak * GRAVITY)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    frequency = np.sqrt(FIRST_EIGENVALUE * STOREY_STIFFNESS * stiffness / mass)
    ops.rayleigh(2 * damping * frequency, 0.0, 0.0, 0.0)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-6, 50)
    ops.algorithm("KrylovNewton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    sways = []
    for _ in range(steps):
        if ops.analyze(1, step) and ops.analyze(10, step / 10):
            raise RuntimeError(f"OpenSees did not converge at the inputs {row}.")
        sways.append([ops.nodeDisp(node, 1) for node in nodes])
    return drift_per_metre * np.abs(np.diff(sways)).max()


def _model(build, steps):
    return lambda x: np.array([_peak_drift(row, build, steps) for row in x.tolist()])


MODELS = [_model(_frame, 200), _model(_springs, 100), _model(_oscillator, 50)]
SECONDS = [0.031, 0.0015, 0.00048]
