"""What a release costs and how good it is: before a build, after one, and against the truth."""
