"""The most sites at which inverted max-stable models and max-mixtures give joint risks."""

from jaxtail.models.joint_risk.storms import MOST_FOR_SUBSETS

__all__ = ["MOST_FOR_SUBSETS"]
