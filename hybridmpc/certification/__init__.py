"""Bounds on the plain search's work that hold for every θ in a set."""

from hybridmpc.certification._certificate import Certificate, WorstCase
from hybridmpc.certification._certify import certify
from hybridmpc.certification._errors import CertificationError

__all__ = ["Certificate", "CertificationError", "WorstCase", "certify"]
