from .assessment.identify import identify as identify
from .assessment.identify import identify_records as identify_records
from .assessment.selection import Selection as Selection
from .assessment.selection import select_structure as select_structure
from .core.errors import IdentificationError as IdentificationError
from .core.errors import IdentificationWarning as IdentificationWarning
from .core.errors import InputError as InputError
from .core.errors import ReadingWarning as ReadingWarning
from .core.errors import SwitchidError as SwitchidError
from .core.guard import Guard as Guard
from .core.metrics import bfr as bfr
from .core.metrics import mode_fit as mode_fit
from .core.model import Model as Model
from .core.record import Channel as Channel
from .core.record import Record as Record
from .core.results import Estimate as Estimate
from .core.results import Fit as Fit
from .core.results import FreeRun as FreeRun
from .export.matlab import export_mat as export_mat
from .export.model_json import save_model as save_model
from .export.structure_yaml import save_structure as save_structure
from .files.measurements import read_record as read_record
from .methods.estimator import Estimator as Estimator
from .tracking.models import export_model as export_model
from .tracking.models import load_model as load_model

__version__: str
