"""A posterior with every kind of bound, and its draws saved as each sampler would save them.

The parameters are independent and each density is normalised, so the evidence is the constant added to their sum.
"""

from dataclasses import dataclass

import h5py
import numpy as np
from scipy import stats

LOG_Z = -7.25
NAMES = ("mu[0]", "mu[1]", "tau", "loss", "p")
PRIORS = (stats.norm(-1, 0.5), stats.norm(2, 3), stats.gamma(6, scale=0.5), stats.weibull_max(2.5), stats.beta(3, 9))
BOUNDS = {"tau": (0, None), "loss": (None, 0), "p": (0, 1)}
BOUND_FLAGS = ("--bounds", "tau=0:", "--bounds", "loss=:0", "--bounds", "p=0:1")


@dataclass
class Sample:
    """Arrays are (step, chain, ...)."""

    draws: np.ndarray
    log_joint: np.ndarray
    unconstrained: np.ndarray
    lp: np.ndarray

    @property
    def gradient(self):
        """Of lp, in the unconstrained coordinates."""
        m0, m1, tau, loss, p = np.moveaxis(self.draws, -1, 0)
        return np.stack([-4 * (m0 + 1), (2 - m1) / 9, 6 - 2 * tau, 2.5 - 2.5 * (-loss) ** 2.5, 3 - 12 * p], axis=-1)

    @property
    def rows(self):
        return self.draws.reshape(-1, len(NAMES))


def sample(steps=1000, chains=2, seed=0):
    random = np.random.default_rng(seed)
    draws = np.stack([prior.rvs((steps, chains), random_state=random) for prior in PRIORS], axis=-1)
    log_joint = LOG_Z + sum(prior.logpdf(draws[..., at]) for at, prior in enumerate(PRIORS))
    tau, loss, p = np.moveaxis(draws[..., 2:], -1, 0)
    unconstrained = draws.copy()
    unconstrained[..., 2:] = np.stack([np.log(tau), np.log(-loss), np.log(p / (1 - p))], axis=-1)
    return Sample(draws, log_joint, unconstrained, log_joint + np.log(tau * -loss * p * (1 - p)))


def gaussian(rows=1500, seed=0, log_z=LOG_Z):
    """Columns a, b and log_prob of a plain posterior."""
    draws = np.random.default_rng(seed).normal([1, -2], [0.5, 2], (rows, 2))
    return {"a": draws[:, 0], "b": draws[:, 1], "log_prob": log_z + stats.norm([1, -2], [0.5, 2]).logpdf(draws).sum(1)}


NESTED_LOG_VOLUME = np.log(400)


def nested(rows=3000, seed=0):
    """The dead points of a nested sampler, for a standard normal likelihood and a flat prior on (-10, 10)²."""
    random = np.random.default_rng(seed)
    # The contours are circles. Beyond a radius of 10 the likelihood is nil, so the corners are left out.
    log_area = -np.cumsum(random.exponential(size=rows)) * 12 / rows
    radius, angle = 10 * np.exp(log_area / 2), random.uniform(0, 2 * np.pi, rows)
    loglike = -(radius**2) / 2 - np.log(2 * np.pi)
    weight = np.exp(loglike - np.arange(rows) * 12 / rows)
    return {
        "weight": weight / weight.sum(),
        "a": radius * np.cos(angle),
        "b": radius * np.sin(angle),
        "loglike": loglike,
    }


def table_text(columns, delimiter=",", digits=10, header=True):
    lines = [delimiter.join(columns)] if header else []
    lines += [delimiter.join(f"{value:.{digits}g}" for value in row) for row in zip(*columns.values(), strict=True)]
    return "\n".join(lines) + "\n"


def write_table(path, columns, **style):
    path.write_text(table_text(columns, **style), encoding="utf-8")
    return path


def write_stan(path, run, chain=0, *, warm_up=0, dropped=0.0, log_joint=True, diagnostic=False, digits=8):
    draws = (run.unconstrained if diagnostic else run.draws)[:, chain]
    variables = dict(zip(("mu.1", "mu.2", "tau", "loss", "p"), draws.T, strict=True))
    if diagnostic:
        momenta = {f"p_{name}": -values for name, values in variables.items()}
        variables |= momenta | {f"g_{name}": -g for name, g in zip(variables, run.gradient[:, chain].T, strict=True)}
    else:
        noise = np.random.default_rng(chain).normal(size=len(draws))
        variables |= {"width": draws[:, 2] ** -0.5, "y_rep": draws[:, 0] + noise}
        variables |= {"log_joint": run.log_joint[:, chain]} if log_joint else {}
    columns = {"lp__": run.lp[:, chain] + dropped, "treedepth__": np.full(len(draws), 3), **variables}
    header, *rows = table_text(columns, digits=digits).splitlines()
    settings = ["method = sample (Default)", f"  num_warmup = {3 * warm_up - 1 if warm_up else 1000}"]
    settings += [f"  save_warmup = {str(bool(warm_up)).lower()}", "  thin = 3"]
    adaptation = ["# Adaptation terminated", "# Diagonal elements of inverse mass matrix:", "# 0.2, 9, 0.2, 0.3, 0.5"]
    warm = [",".join(["-900"] + ["0.5"] * (len(columns) - 1))] * warm_up
    lines = [*(f"# {line}" for line in settings), header, *warm, *adaptation, *rows, "# ", "#  Elapsed Time: 1 seconds"]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_emcee(path, draws, log_prob, *, group="mcmc", spare=0):
    with h5py.File(path, "a") as file:
        run = file.create_group(group)
        run.attrs.update(iteration=len(draws), nwalkers=draws.shape[1], ndim=draws.shape[2])
        run["chain"] = np.concatenate([draws, np.zeros((spare, *draws.shape[1:]))])
        run["log_prob"] = np.concatenate([log_prob, np.zeros((spare, draws.shape[1]))])
    return path


def variables_of(run):
    tau, loss, p = np.moveaxis(run.draws[..., 2:], -1, 0)
    return {"mu": run.draws[..., :2], "tau": tau, "loss": loss, "p": p}


def transformed_of(run):
    return dict(
        zip(
            ("tau_log__", "loss_interval__", "p_logodds__"), np.moveaxis(run.unconstrained[..., 2:], -1, 0), strict=True
        )
    )


def write_netcdf(path, library="pymc", chains_first=True, **groups):
    """Each group is a dict of (draw, chain, ...) arrays."""
    with h5py.File(path, "w", track_order=True) as file:
        for title, variables in groups.items():
            group = file.create_group(title, track_order=True)
            group.attrs.update({"inference_library": np.bytes_(library)} if library else {})
            for name, values in variables.items():
                dims = ["draw", "chain", *(f"{name}_dim_{at}" for at in range(values.ndim - 2))]
                if chains_first:
                    values, dims[:2] = values.swapaxes(0, 1), ["chain", "draw"]
                group[name] = values
                for axis, dim in enumerate(dims):
                    if dim not in group:
                        group[dim] = np.arange(values.shape[axis])
                        group[dim].make_scale(dim)
                    group[name].dims[axis].attach_scale(group[dim])
    return path


COBAYA_YAML = """\
likelihood: {{toy: {{external: !!python/name:os.getcwd ''}}}}
params:
  m0: {{prior: {{dist: norm, loc: 0, scale: 10}}}}
  m1: {{prior: {{min: -1e2, max: 100}}}}
  fixed: 3
  tau: {{prior: {{dist: gamma, a: 2}}}}
  loss: {{prior: {{dist: uniform, loc: -40, scale: 40}}}}
  p: {{prior: [0, 1]}}
  width: {{derived: 'lambda tau: tau**-0.5'}}
sampler:
  mcmc:
    temperature: {temperature}
"""


def cobaya_columns(run, chain=0, temperature=1):
    draws, log_joint = run.draws[:, chain], run.log_joint[:, chain]
    columns = {"weight": np.ones(len(draws)), "minuslogpost": -log_joint / temperature}
    columns |= dict(zip(("m0", "m1", "tau", "loss", "p"), draws.T, strict=True))
    minus_log_prior = 3 + draws[:, 2]
    columns |= {"width": draws[:, 2] ** -0.5, "minuslogprior": minus_log_prior, "minuslogprior__0": minus_log_prior}
    return columns | {"chi2": -2 * (log_joint + minus_log_prior)}


def write_cobaya(root, run):
    root.with_name(f"{root.name}.updated.yaml").write_text(COBAYA_YAML.format(temperature=1))
    for chain in range(run.draws.shape[1]):
        text = table_text(cobaya_columns(run, chain), delimiter="   ")
        root.with_name(f"{root.name}.{chain + 1}.txt").write_text(f"#   {text}")
    return root


def write_getdist(root, columns, ranges="", derived=(), suffix="_1.txt"):
    lines = [f"{name}{'*' * (name in derived)}\t\\{name} label\n" for name in list(columns)[2:]]
    root.with_name(f"{root.name}.paramnames").write_text("".join(lines))
    if ranges:
        root.with_name(f"{root.name}.ranges").write_text(ranges)
    return write_table(root.with_name(root.name + suffix), columns, delimiter=" ", header=False)


def lines(*parts):
    return "\n".join(parts) + "\n"


COSMOSIS_LOG_PRIOR = -np.log(10 * 40)
COSMOSIS = """\
#sampler=emcee
#n_varied=2
#walkers=8
## START_OF_PARAMS_INI
## [runtime]
## sampler = test
## END_OF_PARAMS_INI
## START_OF_VALUES_INI
## [Shape]
## a = -4. 1.0 6 ; the slope
## fixed = 3
## [other]
## a = -50 0 20
## END_OF_VALUES_INI
## START_OF_PRIORS_INI
## [other]
## a = uniform -20 30
## END_OF_PRIORS_INI"""


def write_cosmosis(path, comments=COSMOSIS, with_prior=True, rows=1600):
    plain = gaussian(rows)
    columns = {"shape--a": plain["a"], "other--a": plain["b"], "SHAPE--AREA": plain["a"] ** 2}
    columns |= {"prior": np.full(rows, COSMOSIS_LOG_PRIOR)} if with_prior else {}
    header, *body = table_text(
        columns | {"post": plain["log_prob"] + COSMOSIS_LOG_PRIOR * with_prior}, "\t"
    ).splitlines()
    path.write_text(lines(f"#{header}", comments, *body[:13], "#resumed=1", *body[13:]))
    return path
