"""A user's own model and replicate. Stored sweeps know the function by its text, so leave that as it is."""

import jax

import jaxtail


class Product(jaxtail.SurvivalTail):
    power: float = jaxtail.parameter(0.7, jaxtail.positive(0.3, 1.0))

    def c(self, x, y):
        return (x * y) ** self.power


def largest(key, settings):
    return {"maximum": settings["scale"] * jax.random.exponential(key, (settings["n"],)).max()}


STUDY = {"replicates": 4, "settings": {"scale": 2.0}, "grid": {"n": [10, 100]}}
