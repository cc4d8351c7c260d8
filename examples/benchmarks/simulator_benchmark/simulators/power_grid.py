"""The loading, in %, of the most loaded line of a 30-bus grid with two wind farms, by pandapower.

The grid is pandapower's case30. The fine model is an AC power flow with the generators' reactive
limits. The cheap one is the DC power flow, which has no reactive power or losses; it is linear,
so a batch is one product with its matrix, and it is timed in batches.
The output has kinks where another line takes the lead, and where a farm reaches its rated power.
"""

import functools
import logging

import numpy as np
import openturns as ot

from .laws import lognormal

INPUTS = {
    **{f"demand factor of area {area}": lognormal(0.9, 0.1) for area in (1, 2, 3)},
    "reactive demand factor": ot.Uniform(0.25, 0.55),
    **{f"wind speed at farm {farm} in m/s": ot.WeibullMin(8, 2) for farm in (1, 2)},
    "generators' dispatch factor": ot.Uniform(0.8, 1.1),
}
FARM_BUSES, RATED_MEGAWATTS = [14, 26], 25.0
CUT_IN_SPEED, RATED_SPEED = 3.0, 12.0


@functools.cache
def _grid():
    """The grid, the area of each load, and the nominal powers that the inputs scale."""
    import pandapower.networks

    logging.getLogger("pandapower").setLevel(logging.ERROR)
    grid = pandapower.networks.case30()
    pandapower.create_sgens(grid, FARM_BUSES, p_mw=0.0)
    areas = grid.load.bus.to_numpy(int) // 10
    nominal = [np.array(column) for column in (grid.load.p_mw, grid.load.q_mvar, grid.gen.p_mw)]
    return grid, areas, *nominal


def _powers(x):
    """The megawatts of the loads, the generators and the farms, a row for each run."""
    _, areas, demand, _, generation = _grid()
    wind = (x[:, 4:6] ** 3 - CUT_IN_SPEED**3) / (RATED_SPEED**3 - CUT_IN_SPEED**3)
    return x[:, areas] * demand, x[:, 6:] * generation, RATED_MEGAWATTS * np.clip(wind, 0, 1)


def _alternating_current(x):
    import pandapower

    grid, areas, _, reactive_demand, _ = _grid()
    loadings = []
    for row, *powers in zip(x, *_powers(x)):
        grid.load["p_mw"], grid.gen["p_mw"], grid.sgen["p_mw"] = powers
        grid.load["q_mvar"] = row[3] * row[areas] * reactive_demand
        pandapower.runpp(grid, init="flat", enforce_q_lims=True, numba=False)
        loadings.append(grid.res_line.loading_percent.max())
    return np.array(loadings)


@functools.cache
def _loading_per_megawatt():
    """The signed loading of each line by one megawatt of each load, generator and farm."""
    import pandapower

    grid = _grid()[0]
    tables = [grid.load, grid.gen, grid.sgen]
    ends, loadings = np.cumsum([len(table) for table in tables]), []
    for unit in np.eye(ends[-1]):
        for table, megawatts in zip(tables, np.split(unit, ends[:-1])):
            table["p_mw"] = megawatts
        pandapower.rundcpp(grid)
        loadings.append(np.sign(grid.res_line.p_from_mw) * grid.res_line.loading_percent)
    return np.array(loadings)


def _direct_current(x):
    return np.abs(np.hstack(_powers(x)) @ _loading_per_megawatt()).max(axis=1)


MODELS = [_alternating_current, _direct_current]
SECONDS = [0.033, 2e-6]
