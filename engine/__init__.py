"""Assimilab's engine. The names in `__all__` are its public interface.

>>> from assimilab.engine import Experiment
>>> experiment = Experiment({"filter.kind": "letkf", "members": 10}).advance(1000)
>>> record = experiment.change({"localization.scale": 3}).advance(1000).to_dataset()
"""

from assimilab.engine.envelopes.job import train
from assimilab.engine.envelopes.table import Envelopes
from assimilab.engine.errors import BlowUpError, InputError
from assimilab.engine.experiment.experiment import Experiment
from assimilab.engine.files.settings_file import read_settings
from assimilab.engine.offline.analysis import analyse
from assimilab.engine.offline.example import example_data
from assimilab.engine.offline.forecasts import estimate_impacts, map_targets
from assimilab.engine.offline.scales import compare_scales, split_envelopes
from assimilab.engine.settings import Settings
from assimilab.engine.settings.ordering import OrderingRule
from assimilab.engine.settings.own_model import OwnModel
from assimilab.engine.studies.catalogue import study
from assimilab.engine.studies.envelope_run import EnvelopeRun
from assimilab.engine.studies.first_steps import OneVariable, SamplingError
from assimilab.engine.studies.gain_form.run import GainFormRun
from assimilab.engine.studies.impact_run import ImpactRun
from assimilab.engine.studies.land.run import LandRun
from assimilab.engine.studies.ordering.run import OrderingRun
from assimilab.engine.studies.run import run
from assimilab.engine.studies.single_observation import SingleObservation
from assimilab.engine.studies.targeting.case import TargetingCase
from assimilab.engine.studies.targeting_run import TargetingRun
from assimilab.engine.studies.tuning_run import TuningRun
from assimilab.engine.sweeping import sweep

__all__ = [
    "BlowUpError",
    "EnvelopeRun",
    "Envelopes",
    "Experiment",
    "GainFormRun",
    "ImpactRun",
    "InputError",
    "LandRun",
    "OneVariable",
    "OrderingRule",
    "OrderingRun",
    "OwnModel",
    "SamplingError",
    "Settings",
    "SingleObservation",
    "TargetingCase",
    "TargetingRun",
    "TuningRun",
    "analyse",
    "compare_scales",
    "estimate_impacts",
    "example_data",
    "map_targets",
    "read_settings",
    "run",
    "split_envelopes",
    "study",
    "sweep",
    "train",
]
