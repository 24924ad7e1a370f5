"""Assimilab's engine. The names in `__all__` are its public interface.

>>> from assimilab.engine import Experiment
>>> experiment = Experiment({"filter.kind": "letkf", "members": 10}).advance(1000)
>>> record = experiment.change({"localization.scale": 3}).advance(1000).to_dataset()
"""

from assimilab.engine.batch.comparing import compare
from assimilab.engine.batch.ranges import tune
from assimilab.engine.batch.sweeping import sweep
from assimilab.engine.batch.training import train
from assimilab.engine.config.own_model import OwnModel
from assimilab.engine.config.settings import Settings
from assimilab.engine.core.errors import BlowUpError, ForecastError, InputError, OwnFunctionError
from assimilab.engine.core.observing.operators import Operator
from assimilab.engine.core.variables import Variable
from assimilab.engine.cycling.envelopes.table import Envelopes
from assimilab.engine.cycling.experiment import Experiment
from assimilab.engine.cycling.run import run
from assimilab.engine.files.settings_file import read_settings
from assimilab.engine.labs.bayes.run import BayesRun
from assimilab.engine.labs.comparison import ComparisonRun
from assimilab.engine.labs.envelopes import EnvelopeRun
from assimilab.engine.labs.first_steps import OneVariable, SamplingError
from assimilab.engine.labs.flow_targeting.case import TargetingCase
from assimilab.engine.labs.gain_form.run import GainFormRun
from assimilab.engine.labs.impact import ImpactRun
from assimilab.engine.labs.land import LandRun
from assimilab.engine.labs.ordering.run import OrderingRun
from assimilab.engine.labs.single_observation import SingleObservation
from assimilab.engine.labs.targeting import TargetingRun
from assimilab.engine.labs.tuning import TuningRun
from assimilab.engine.labs.windows.run import WindowRun
from assimilab.engine.methods.ordering.choices import OrderingRule
from assimilab.engine.offline.example import example_data
from assimilab.engine.offline.forecasts import estimate_impacts, map_targets
from assimilab.engine.offline.scales import compare_scales, split_envelopes
from assimilab.engine.operations.analysing import analyse
from assimilab.engine.operations.diagnosing import diagnose
from assimilab.engine.operations.outside.cycling import cycle
from assimilab.engine.studies.catalogue import study

__all__ = [
    "BayesRun",
    "BlowUpError",
    "ComparisonRun",
    "EnvelopeRun",
    "Envelopes",
    "Experiment",
    "ForecastError",
    "GainFormRun",
    "ImpactRun",
    "InputError",
    "LandRun",
    "OneVariable",
    "Operator",
    "OrderingRule",
    "OrderingRun",
    "OwnFunctionError",
    "OwnModel",
    "SamplingError",
    "Settings",
    "SingleObservation",
    "TargetingCase",
    "TargetingRun",
    "TuningRun",
    "Variable",
    "WindowRun",
    "analyse",
    "compare",
    "compare_scales",
    "cycle",
    "diagnose",
    "estimate_impacts",
    "example_data",
    "map_targets",
    "read_settings",
    "run",
    "split_envelopes",
    "study",
    "sweep",
    "train",
    "tune",
]
