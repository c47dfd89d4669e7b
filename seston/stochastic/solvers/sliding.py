"""The ode solver's arrays for one replicate that slides along thresholds in its rates."""

import numpy as np

from seston.arrays import Floats
from seston.stochastic.codegen import ode_code
from seston.stochastic.codegen.ode_slide_code import SlidingSource
from seston.stochastic.jit import ode_rows as ode
from seston.stochastic.jit import ode_slide_rows as rows
from seston.stochastic.jit import routines
from seston.stochastic.jit.compiler import address
from seston.stochastic.solvers.ode_system import OdeSystem


class SlidingSystem(OdeSystem):
    """A system in which the solver sees the model through `ode_sliding`. All its lanes hold one replicate."""

    def _connect_model(self, source: ode_code.OdeSource) -> None:
        assert isinstance(source, SlidingSource)
        thresholds = source.places[rows.THRESHOLDS]
        leaders = source.places[rows.IN_RATES]
        most_mixed = max(self._states, source.settings[ode.QUANTITIES], source.settings[ode.MEASURES])
        of_integers = (rows.SURFACE, rows.IS_HOLDING, rows.WAS_PINNED, rows.ORDER)
        of_floats = (rows.ORIENTATION, rows.BAND, rows.SHARE, rows.EARLIER_SHARE, rows.COMES_FROM, rows.UNKNOWNS)
        # Compiled code has only the addresses of these, so they must be kept.
        self._tables = {
            **{place: np.zeros(thresholds, np.int64) for place in of_integers},
            **{place: np.zeros(thresholds) for place in of_floats},
            rows.GRADIENTS: np.zeros((thresholds, self._states + 1)),
            rows.CORNER_SLOPES: np.zeros((leaders + 1, self._states)),
            rows.CORNER_SPEEDS: np.zeros((leaders + 1, leaders)),
            rows.MATRIX: np.zeros((leaders, leaders)),
            rows.MIXED: np.zeros(2 * most_mixed),
            rows.SIZES: np.zeros(self._states + 1),
            rows.BOUNDED: self.group(ode.BOUNDED),
            rows.SHORTEST_STEP: np.array([self.shortest_step]),
            rows.ARGUMENTS: self._arguments,
            rows.SETTINGS: self.settings,
        }
        self._slide = np.zeros(rows.PLACES, np.int64)
        self._slide[list(source.places)] = list(source.places.values())
        self._slide[list(self._tables)] = [address(table) for table in self._tables.values()]
        self._slide[rows.MODEL] = self._compiled.model.address
        self._connect(routines.ode_sliding(), self._slide)

    def start(self, carried: Floats) -> None:
        super().start(carried)
        self._tables[rows.SURFACE][:] = rows.FREE
        self._tables[rows.COMES_FROM][:] = 0
        self._slide[rows.HOLDING] = 0
