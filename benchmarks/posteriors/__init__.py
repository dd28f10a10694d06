"""Posteriors whose evidence is known exactly, by name. A name ends in its number of parameters."""

from benchmarks.posteriors import models, shapes
from benchmarks.posteriors.base import Posterior

__all__ = ["AWKWARD", "POSTERIORS", "STANDARD", "Posterior"]

STANDARD = {
    "gaussian2": shapes.correlated(shapes.gaussian(2)),
    "gaussian10": shapes.correlated(shapes.gaussian(10)),
    "gaussian50": shapes.correlated(shapes.gaussian(50)),
    "student10": shapes.correlated(shapes.student(10, freedom=4)),
    "banana2": shapes.banana(2),
    "banana10": shapes.banana(10),
    "funnel10": shapes.funnel(10),
    "modes5": shapes.modes(5),
    "lattice2": shapes.lattice(),
    "walls6": shapes.walls(),
    "regression3": models.regression(3, observations=25),
    "regression30": models.regression(30, observations=100),
    "regression100": models.regression(100, observations=300),
}

AWKWARD = {
    "rotated_banana6": shapes.rotated(shapes.banana(6, bend=1.0)),
    "wide_box5": shapes.in_wide_box(shapes.correlated(shapes.skew_normal(5), decades=1)),
    "tight_box4": shapes.tight_box(),
    "hierarchical10": models.hierarchical(groups=8),
    "cauchy3": shapes.correlated(shapes.student(3, freedom=1)),
    "binomial1": models.multinomial(1, 14),
    "simplex4": models.multinomial(9, 5, 0, 3, 1),
    "ordered4": models.ordered_means(-3.5, -2.5, 1.0, 5.0),
    "ring2": shapes.ring(),
    "lognormal6": shapes.log_normals(6),
    "poisson8": models.poisson_gamma(sources=7),
}

POSTERIORS = STANDARD | AWKWARD
