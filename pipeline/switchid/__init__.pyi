from .errors import IdentificationError as IdentificationError
from .errors import IdentificationWarning as IdentificationWarning
from .errors import InputError as InputError
from .errors import ReadingWarning as ReadingWarning
from .errors import SwitchidError as SwitchidError
from .estimation.api import identify as identify
from .estimation.api import identify_records as identify_records
from .estimation.selection import Selection as Selection
from .estimation.selection import select_structure as select_structure
from .files.measurements import read_record as read_record
from .files.models import export_mat as export_mat
from .files.models import load_model as load_model
from .files.models import save_model as save_model
from .guard import Guard as Guard
from .metrics import bfr as bfr
from .metrics import mode_fit as mode_fit
from .model import Model as Model
from .record import Channel as Channel
from .record import Record as Record
from .results import Estimate as Estimate
from .results import Fit as Fit
from .results import FreeRun as FreeRun

__version__: str
