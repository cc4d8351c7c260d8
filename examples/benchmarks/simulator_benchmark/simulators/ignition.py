"""The ignition delay of hydrogen with some methane in air, as log10 of seconds, by Cantera.

The fine model has the species of GRI-Mech 3.0 with at most two carbon atoms, less its nitrogen
chemistry. The cheap one has Cantera's hydrogen mechanism and a loose tolerance, and takes the
methane for nitrogen. The inputs straddle the second explosion limit, so the delay spans more
than two decades.
"""

import functools

import numpy as np
import openturns as ot

from .laws import lognormal

INPUTS = {
    "temperature in K": ot.Normal(1050, 40),
    "pressure in bar": lognormal(2, 0.25),
    "equivalence ratio": ot.Uniform(0.4, 1.2),
    "methane's share of the fuel": ot.Uniform(0, 0.08),
    "steam's share of the air": ot.Uniform(0, 0.04),
    "rate factor of H + O2 = O + OH": lognormal(1, 0.1),
    "rate factor of H + O2 + M = HO2 + M": lognormal(1, 0.15),
}
TEMPERATURE_RISE = 200.0  # kelvins, which mark the ignition


@functools.cache
def _mechanism(file):
    """The gas, and the indices of its branching reaction and its terminating ones."""
    import cantera

    whole = cantera.Solution(file, transport_model=None)
    species = [
        candidate
        for candidate in whole.species()
        if candidate.name == "N2"
        or (set(candidate.composition) <= set("CHO") and candidate.composition.get("C", 0) <= 2)
    ]
    names = {candidate.name for candidate in species} | {"M"}
    reactions = [
        reaction
        for reaction in whole.reactions()
        if {*reaction.reactants, *reaction.products, reaction.third_body_name or "M"} <= names
    ]
    gas = cantera.Solution(thermo="ideal-gas", kinetics="gas", species=species, reactions=reactions)

    def indices(products):
        return [
            index
            for index, reaction in enumerate(reactions)
            if set(reaction.reactants) == {"H", "O2"} and set(reaction.products) == products
        ]

    return gas, indices({"O", "OH"}), indices({"HO2"})


def _log_delay(row, file, tolerance):
    import cantera

    temperature, bars, equivalence, methane, steam, branching_rate, terminating_rate = row
    gas, branching, terminating = _mechanism(file)
    for indices, factor in [(branching, branching_rate), (terminating, terminating_rate)]:
        for index in indices:
            gas.set_multiplier(factor, index)
    oxygen = (0.5 + 1.5 * methane) / equivalence
    moles = {"H2": 1 - methane, "O2": oxygen, "N2": 3.76 * oxygen, "H2O": 4.76 * oxygen * steam}
    stand_in = "CH4" if "CH4" in gas.species_names else "N2"
    moles[stand_in] = moles.get(stand_in, 0) + methane
    gas.TPX = temperature, 1e5 * bars, moles
    reactor = cantera.IdealGasConstPressureReactor(gas, clone=False)
    network = cantera.ReactorNet([reactor])
    network.rtol, network.atol = tolerance, 1e-8 * tolerance
    times, rises = [0.0], [0.0]
    while rises[-1] < TEMPERATURE_RISE:
        times.append(network.step())
        rises.append(reactor.T - temperature)
    return np.log10(np.interp(TEMPERATURE_RISE, rises[-2:], times[-2:]))


def _model(file, tolerance):
    return lambda x: np.array([_log_delay(row, file, tolerance) for row in x.tolist()])


MODELS = [_model("gri30.yaml", 1e-7), _model("h2o2.yaml", 1e-3)]
SECONDS = [0.0096, 0.00082]
