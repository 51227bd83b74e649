"""From a problem and a space to traces on the skeleton, and from those to matrices."""
