"""Key for applications, over ETSI GS QKD 014 and SKIP."""

from .service import Service
from .settings import DeliverySettings

__all__ = ["DeliverySettings", "Service"]
