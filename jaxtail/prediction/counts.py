"""The jitter that conditional simulation shares with joint risks."""

from jaxtail.models.joint_risk.shared_field import JITTER

__all__ = ["JITTER"]
