"""Why a certification, or the analysis of one cell, ends without a bound."""


class CertificationError(ValueError):
    """A problem or a set that `certify` cannot cover."""


class UnfinishedError(Exception):
    """The deadline has passed, or a polytope has outgrown its arrays. Halves may do better."""
