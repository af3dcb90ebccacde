"""A result as one HTML page, which needs no network and stays small for any grid."""
