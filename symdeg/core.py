"""The public names that are imported together, when the first name of the package is used."""

from symdeg import symbols
from symdeg.arguments import public as _public
from symdeg.data import Paths, datasets, read
from symdeg.inference.fitting import fit
from symdeg.inference.result import Fit
from symdeg.inference.statistics import Statistics
from symdeg.models import laws
from symdeg.models.accelerated import Accelerated
from symdeg.models.families.compound_poisson import CompoundPoissonProcess
from symdeg.models.families.gamma import GammaProcess
from symdeg.models.families.generalized_inverse_gaussian import GeneralizedInverseGaussianProcess
from symdeg.models.families.geometric import GeometricBrownianProcess
from symdeg.models.families.inverse_gaussian import InverseGaussianProcess
from symdeg.models.families.stable import StableProcess, TemperedStableProcess
from symdeg.models.families.tweedie import TweedieProcess
from symdeg.models.families.wiener import WienerProcess
from symdeg.models.levy import LevyProcess
from symdeg.models.mixture import Mixture
from symdeg.models.path_model import PathModel
from symdeg.models.paths.frailty import Frailty
from symdeg.models.paths.line import RandomRate
from symdeg.models.paths.reverting import OrnsteinUhlenbeckProcess
from symdeg.models.paths.wandering import WanderingRate
from symdeg.models.process import Process, derive
from symdeg.models.scales.clocks import PowerLaw
from symdeg.models.scales.level import LogScale, PowerScale
from symdeg.models.scales.profiles import StressProfile
from symdeg.models.sudden import SuddenFailures
from symdeg.passage.lifetime import Lifetime
from symdeg.symbolic.formula import Formula

# A class refuses wrong types in plain words even if it is only reached as a result, and never by its name.
for _thing in list(globals().values()):
    if isinstance(_thing, type) or _thing is laws:
        _public(_thing)
