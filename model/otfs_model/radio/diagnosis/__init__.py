"""Why frames are not found, or fail: the likely cause, and its cure."""

from .diagnosis import Diagnosis as Diagnosis
from .intake import Intake as Intake
