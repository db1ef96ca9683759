"""From raw samples to channels on one time grid."""
