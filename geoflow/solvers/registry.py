"""The methods that a catalog can name."""

from geoflow.solvers.collocation import CollocationMethod
from geoflow.solvers.dirac import DiracMethod
from geoflow.solvers.finite import FiniteMethod
from geoflow.solvers.inversion_free import InversionFreeMethod
from geoflow.solvers.protocol import Method
from geoflow.solvers.robust import RobustMethod

METHODS: dict[str, type[Method]] = {
    "collocation": CollocationMethod,
    "finite": FiniteMethod,
    "dirac": DiracMethod,
    "robust": RobustMethod,
    "inversion_free": InversionFreeMethod,
}
