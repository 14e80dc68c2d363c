from . import distributions as distributions
from . import simulate as simulate
from .census.model import CensusModel as CensusModel
from .census.records import census_cells as census_cells
from .checks.cross_validation import compare as compare
from .core.errors import BayesmortWarning as BayesmortWarning
from .core.errors import ConvergenceWarning as ConvergenceWarning
from .core.errors import EstimationError as EstimationError
from .core.errors import InputError as InputError
from .core.fit import Fit as Fit
from .core.priors import Prior as Prior
from .core.result import ClassicalResult as ClassicalResult
from .core.saving import load as load
from .core.terms import Term as Term
from .demography.life_table_frame import life_table as life_table
from .examples import example_data as example_data
from .gompertz.conversion import years_gained as years_gained
from .gompertz.model import GompertzModel as GompertzModel
from .inequality.model import InequalityModel as InequalityModel
from .inference.hints import scaled as scaled
from .io import read as read
from .io import read_cells as read_cells
from .many.fitting import fit_many as fit_many
from .many.results import ManyFits as ManyFits
from .surface.model import SurfaceModel as SurfaceModel
from .tables.model import TablesModel as TablesModel

__version__: str
