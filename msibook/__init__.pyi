from . import chemometrics as chemometrics
from . import colocalization as colocalization
from . import convolution as convolution
from . import datasets as datasets
from . import io as io
from . import markers as markers
from . import quality as quality
from . import workflow as workflow
from ._core.errors import InputError as InputError
from ._core.errors import InputWarning as InputWarning
from ._core.findings import Finding as Finding
from ._draw.maps import plot_image as plot_image
from ._draw.style import use_style as use_style
from .chemometrics import PLS as PLS
from .chemometrics import PLSDA as PLSDA
from .chemometrics import meet_in_the_middle as meet_in_the_middle
from .chemometrics import pls_cross_validate as pls_cross_validate
from .chemometrics import srv as srv
from .colocalization import colocalize as colocalize
from .convolution import fold_change as fold_change
from .io import read_image as read_image
from .io import read_study as read_study
from .io import read_table as read_table
from .markers import taxon_markers as taxon_markers
from .quality import check_quality as check_quality

__version__: str
