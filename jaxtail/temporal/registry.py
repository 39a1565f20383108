"""Models of time by name."""

from jaxtail.registry import Registry
from jaxtail.temporal.base import TimeModel
from jaxtail.temporal.conditional_storms import ConditionalStorms
from jaxtail.temporal.lasting_scale import LastingScale

TIME_MODELS = Registry[TimeModel]("model of time", [ConditionalStorms, LastingScale])
# What else an option may ask for: all of them combined, or no model of time.
COMBINED, NO_MODEL = "auto", "none"
