"""The lowest pressure, in psi, that a town's customers get in three days, by EPANET through WNTR.

The network is EPANET's example Net3, with two pumps and three tanks. The fine model takes steps of
15 minutes. The first cheap model follows one day, hour by hour, and the second is the steady flow
at the start. Four junctions are watched. A pump switches on a tank's level, and the place and time
of the lowest pressure change with the inputs, so the output has kinks and a long lower tail.
"""

import functools
import logging
import os
from importlib import resources

import numpy as np
import openturns as ot

from .laws import lognormal

INPUTS = {
    "households' demand factor": lognormal(1, 0.15),
    "large customers' demand factor": lognormal(1, 0.15),
    "mains' roughness coefficient factor": ot.Uniform(0.75, 1.05),
    "small pipes' roughness coefficient factor": ot.Uniform(0.6, 1.05),
    "river's head in feet": ot.Normal(220, 4),
    "lake's head in feet": ot.Normal(167, 4),
    "change of the tanks' first levels in feet": ot.Uniform(-4, 4),
}
LARGE_CUSTOMERS = ["15", "35", "123", "203"]
WATCHED_JUNCTIONS = ["15", "101", "153", "253"]
TANKS = ["1", "2", "3"]
LEAST_MAIN = 20  # inches of diameter


class _Network:
    """An open EPANET project, and the nominal values that the inputs change."""

    def __init__(self):
        from wntr.epanet.toolkit import ENepanet
        from wntr.epanet.util import EN

        logging.getLogger("wntr").setLevel(logging.ERROR)
        self.codes, self.epanet = EN, ENepanet()
        epanet = self.epanet
        path = resources.files("wntr") / "library" / "networks" / "Net3.inp"
        epanet.ENopen(str(path), os.devnull, "")
        nodes = range(1, epanet.ENgetcount(EN.NODECOUNT) + 1)
        links = range(1, epanet.ENgetcount(EN.LINKCOUNT) + 1)
        self.customers = [
            (node, demand, epanet.ENgetnodeid(node) in LARGE_CUSTOMERS)
            for node in nodes
            if (demand := epanet.ENgetnodevalue(node, EN.BASEDEMAND)) > 0
        ]
        self.pipes = [
            (link, coefficient, epanet.ENgetlinkvalue(link, EN.DIAMETER) >= LEAST_MAIN)
            for link in links
            if (coefficient := epanet.ENgetlinkvalue(link, EN.ROUGHNESS)) > 0
        ]
        self.tanks = [
            (node, epanet.ENgetnodevalue(node, EN.TANKLEVEL))
            for node in map(epanet.ENgetnodeindex, TANKS)
        ]
        self.watched = [epanet.ENgetnodeindex(name) for name in WATCHED_JUNCTIONS]

    def set_inputs(self, households, large, mains, small_pipes, river, lake, level_change):
        epanet, codes = self.epanet, self.codes
        for node, demand, is_large in self.customers:
            factor = large if is_large else households
            epanet.ENsetnodevalue(node, codes.BASEDEMAND, factor * demand)
        for link, coefficient, is_main in self.pipes:
            factor = mains if is_main else small_pipes
            epanet.ENsetlinkvalue(link, codes.ROUGHNESS, factor * coefficient)
        for name, head in {"River": river, "Lake": lake}.items():
            epanet.ENsetnodevalue(epanet.ENgetnodeindex(name), codes.ELEVATION, head)
        for node, level in self.tanks:
            epanet.ENsetnodevalue(node, codes.TANKLEVEL, level + level_change)

    def lowest_pressure(self, days, minutes):
        epanet, pressure = self.epanet, int(self.codes.PRESSURE)
        epanet.ENsettimeparam(self.codes.DURATION, days * 86400)
        epanet.ENsettimeparam(self.codes.HYDSTEP, minutes * 60)
        epanet.ENopenH()
        epanet.ENinitH(10)  # forget the flows of the run before
        pressures, has_next_step = [], True
        while has_next_step:
            epanet.ENrunH()
            pressures += [epanet.ENgetnodevalue(node, pressure) for node in self.watched]
            has_next_step = epanet.ENnextH() > 0
        epanet.ENcloseH()
        return min(pressures)


_network = functools.cache(_Network)


def _lowest_pressures(x, days, minutes):
    network, pressures = _network(), []
    for row in x.tolist():
        network.set_inputs(*row)
        pressures.append(network.lowest_pressure(days, minutes))
    return np.array(pressures)


MODELS = [
    functools.partial(_lowest_pressures, days=days, minutes=minutes)
    for days, minutes in [(3, 15), (1, 60), (0, 60)]
]
SECONDS = [0.021, 0.0032, 0.00044]
