"""The PyMC model of the weights: normal around the shares, and confined to those that meet the constraints."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesmort.inequality.free_weights import FreeWeights
from bayesmort.inference.hints import variable


def build(variant: FreeWeights) -> pm.Model:
    cells = variant.cells
    labels = variant.layout.cell_labels(cells).astype(str).itertuples(index=False)
    with pm.Model(coords={"cell": [", ".join(row) for row in labels]}) as model:
        if not cells.size:
            # The constraints fix every weight, but a sampler needs something to move.
            pm.Normal("unused")
            return model
        balance = Balance(variant)
        share = pm.Data("share", variant.problem.share.ravel()[cells], dims="cell")
        pm.Normal("weight", share, balance.spread, default_transform=balance, initval=balance.start, dims="cell")
    return model


class Balance(Transform):
    """From any real numbers to positive weights that meet both constraints.

    Think of a beam with its pivot at the overall life expectancy. Each number becomes a positive load. The loads on
    each side are rescaled to the same moment, which balances the beam, and then all of them to a sum of one. The two
    moments before rescaling do not affect the weights, so `log_jac_det` gives them a density of their own.
    """

    name = "balanced"
    ndim_supp = 1

    def __init__(self, variant: FreeWeights) -> None:
        row = variant.cells // len(variant.layout.groups)
        beam = np.unique(row, return_inverse=True)[1]
        excess, spread = variant.excess.ravel()[variant.cells], variant.spread[row]
        side, arm = 2 * beam + (excess >= 0), np.abs(excess)
        spare = 1 - variant.floor * np.bincount(beam)[beam]

        # The mode may lie on the edge, so the start is a little inside it.
        load = variant.mode.ravel()[variant.cells] - variant.floor + spread / 4
        load /= np.bincount(side, load * arm)[side]
        load *= spare / np.bincount(beam, load)[beam]
        moment = np.bincount(side, load * arm)
        self.start = variable(variant.floor + load)

        self.spread, self._floor, self._spare = variable(spread), variable(variant.floor), variable(spare)
        self._beam, self._side, self._arm = variable(beam), variable(side), variable(arm)
        self._moment, self._no_load = variable(moment), variable(np.zeros(beam.max() + 1))
        # As much as the moments would vary if the loads were independent, which keeps the loads nearly so.
        self._play = variable(np.minimum(np.sqrt(np.bincount(side, (spread * arm) ** 2)) / moment / 2, 0.2))

    def _loads(self, value: Any) -> tuple[Any, Any, Any]:
        """The balanced loads, their sum on each beam, and each side's moment over its usual one."""
        load = self.spread * pt.softplus(value)
        tilt = pt.zeros_like(self._moment)[self._side].inc(load * self._arm) / self._moment
        balanced = load / tilt[self._side]
        return balanced, self._no_load[self._beam].inc(balanced), tilt

    def backward(self, value: Any, *inputs: Any) -> Any:
        balanced, total, _ = self._loads(value)
        return self._floor + self._spare * balanced / total[self._beam]

    def forward(self, value: Any, *inputs: Any) -> Any:
        load = (value - self._floor) / self.spread
        return load + pt.log(-pt.expm1(-load))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """From log loads, the Jacobian is the product of the weights times the sum of the balanced loads."""
        _, total, tilt = self._loads(value)
        # The softplus of each load cancels between its weight and the step to log loads, and leaves its slope.
        by_load = -pt.softplus(-value) - pt.log(tilt)[self._side] - pt.log(total)[self._beam]
        return by_load.sum() + pt.log(total).sum() - ((pt.log(tilt) / self._play) ** 2).sum() / 2
