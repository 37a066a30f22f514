"""From NMR spectra to mediation: SRV, partial least squares and meeting in the middle."""

from ._cross_validate import CrossValidation, pls_cross_validate
from ._features import FeatureMediation, mediate_features
from ._input.covariates import residualise
from ._mediate import Mediation, mediate
from ._mediation.logistic import odds_ratios
from ._meet import MeetInTheMiddle, meet_in_the_middle
from ._pc_pr2 import PCPR2, pc_pr2
from ._plsda import PLSDA, ClassValidation
from ._regression import PLS
from ._simulate import SimulatedCohort, SimulatedSpectra, simulate_cohort, simulate_spectra
from ._spectra.prepare import bin_spectra, exclude_regions, normalise_spectra, reference_spectra
from ._srv import SRV, srv

__all__ = [
    "ClassValidation",
    "CrossValidation",
    "FeatureMediation",
    "Mediation",
    "MeetInTheMiddle",
    "PCPR2",
    "PLS",
    "PLSDA",
    "SRV",
    "SimulatedCohort",
    "SimulatedSpectra",
    "bin_spectra",
    "exclude_regions",
    "mediate",
    "mediate_features",
    "meet_in_the_middle",
    "normalise_spectra",
    "odds_ratios",
    "pc_pr2",
    "pls_cross_validate",
    "reference_spectra",
    "residualise",
    "simulate_cohort",
    "simulate_spectra",
    "srv",
]
