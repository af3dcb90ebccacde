"""PSS/E RAW files, versions 30 to 35."""

from nks_cases.psse.reader import read_raw

__all__ = ["read_raw"]
