"""The forward engine: plans over the tries, and the chainer that keeps conclusions right."""
