"""The methods that a catalog can name."""

from geoflow.solvers.bjerhammar.dirac import DiracMethod
from geoflow.solvers.bjerhammar.inversion_free import InversionFreeMethod
from geoflow.solvers.bjerhammar.robust import RobustMethod
from geoflow.solvers.collocation.method import CollocationMethod
from geoflow.solvers.finite.method import FiniteMethod
from geoflow.solvers.protocol import Ability, Method

METHODS: dict[str, type[Method]] = {
    "collocation": CollocationMethod,
    "finite": FiniteMethod,
    "dirac": DiracMethod,
    "robust": RobustMethod,
    "inversion_free": InversionFreeMethod,
}


def able_to(ability: Ability) -> str:
    """The names of the methods that have an ability, for a message."""
    return " or ".join(name for name, method in METHODS.items() if ability in method.abilities)
