"""From keys to estimates. All of this is post-processing of the release, and costs no privacy."""
