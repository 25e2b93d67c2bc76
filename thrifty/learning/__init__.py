"""Training. The only part of `thrifty` that imports torch."""
