"""One solve on one grid."""
