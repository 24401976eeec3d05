"""The last check of any method: a correction that its residuals cannot cause is never returned."""

from functools import cached_property

import numpy as np

from geoflow.covariance.models import earth_kernel
from geoflow.errors import RunError
from geoflow.geodesy.arrays import Floats, Integers
from geoflow.geodesy.sites import Sites
from geoflow.solvers.protocol import Context, Observations

# By the order of a quantity's derivatives: the factor on what the residuals cause, and on the sigma of the Earth
# without any data. Stokes's integral bounds the potential. Gravity may also grow downwards and between stations.
_MARGINS = {0: (2.0, 6.0), 1: (30.0, 30.0)}


class Guard:
    """Gravity g over a disc of radius r has a potential of at most g r. Each further derivative has one more r."""

    def __init__(self, observations: Observations, context: Context) -> None:
        self._observations, self._context = observations, context

    def check(self, sites: Sites, values: Floats) -> None:
        """Raise a ``RunError`` if any value is beyond reason."""
        order, scale = _orders_and_scales(sites)
        for each, (on_residuals, on_prior) in _MARGINS.items():
            limit = on_residuals * self._caused[each] * scale
            if not len(rows := np.flatnonzero((order == each) & (np.abs(values) > limit))):
                continue
            kernel = earth_kernel(self._context.degree, self._context.error_variances)
            limit = limit[rows] + on_prior * np.sqrt(np.abs(kernel.variances(kernel.operators(sites[rows]))))
            if (excess := np.abs(values[rows]) / limit).max() > 1:
                worst = int(excess.argmax())
                raise RunError(_complaint(sites[rows[worst : worst + 1]], values[rows[worst]], limit[worst]))

    @cached_property
    def _caused(self) -> tuple[float, float]:
        """The most that the residuals can cause of the potential, and of its first derivatives."""
        rows, context = self._observations, self._context
        up, (order, scale) = rows.sites.points.up(), _orders_and_scales(rows.sites)
        # A field goes on beyond the stations for as long as its longest wave does.
        radius = context.radius * (
            np.linalg.norm(up - up.mean(axis=0), axis=1).max() + 1 / max(context.degree, 1)
        )
        size = np.abs(rows.value) / np.where(scale > 0, scale, np.inf)
        potential = max(
            np.sqrt(np.mean(size[order == each] ** 2)) * radius**each if each else size[order == each].max()
            for each in np.unique(order)
        )
        # A potential sets no limit to its derivatives.
        return float(potential), float((size * radius ** (order - 1.0)).max()) if order.all() else np.inf


def _orders_and_scales(sites: Sites) -> tuple[Integers, Floats]:
    """Of the derivatives of the potential in each site's quantity."""
    order, squares = np.zeros(len(sites), np.int64), np.zeros(len(sites))
    for quantity, rows in sites.by_quantity():
        order[rows] = quantity.terms[0].order
        squares[rows] = sum(term.scale(sites.points[rows]) ** 2 for term in quantity.terms)
    return order, np.sqrt(squares)


def _complaint(site: Sites, value: float, limit: float) -> str:
    (quantity, _), points = next(site.by_quantity()), site.points
    return (
        f"The solution changes the {quantity.name} at longitude {points.longitude[0]:.4f}, latitude "
        f"{points.latitude[0]:.4f} by {value / quantity.unit_in_si:.3g} {quantity.unit}, but the residuals there can "
        f"cause at most {limit / quantity.unit_in_si:.2g}. It is wrong, so it is not used. Leave the method's "
        "settings to their defaults, state a larger `sigma`, or give `terrain`."
    )
