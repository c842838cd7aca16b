"""A general estimator's settings, as a phrase in a paper's methods."""

from simstudy.models.prose import EXPOSURES, REPAIRS, definitions, equation, law
from simstudy.prose import Say, joined, listing

_METHODS = {
    "mle": "maximum likelihood",
    "spacings": "maximum product of spacings",
    "least_squares": "least squares on the distribution function",
    "weighted_least_squares": "weighted least squares on the distribution function",
    "cramer_von_mises": "minimum Cramér-von Mises distance",
    "anderson_darling": "minimum Anderson-Darling distance",
    "minimum_distance": "minimum distance",
    "percentiles": "least squares on the percentiles",
    "rank_regression": "median rank regression",
    "moments": "the method of moments",
    "l_moments": "the method of L-moments",
}
_INTERVALS = {
    "log_wald": "Wald {} on the log or logit scale",
    "wald": "Wald {}",
    "profile": "profile-likelihood {}",
    "bootstrap": "parametric percentile bootstrap {}",
    "bootstrap_t": "parametric bootstrap-t {}",
    "log_bootstrap_t": "parametric bootstrap-t {} on the log or logit scale",
    "exact": "exact {}",
    "equal_tailed": "equal-tailed credible {}",
    "hpd": "highest posterior density {}",
}
_CORRECTIONS = {
    "cox_snell": "Cox and Snell's bias correction",
    "bootstrap": "a bootstrap bias correction",
}
_LOSSES = {"squared": "mean", "absolute": "median", "zero_one": "mode"}
_INTEGRATORS = {
    "lattice": "numerical integration",
    "lindley": "Lindley's approximation",
    "tierney_kadane": "Tierney and Kadane's approximation",
    "mcmc": "Markov chain Monte Carlo",
}
_JOINT_PRIORS = {
    "jeffreys": "Jeffreys' prior",
    "jeffreys_complete": "Jeffreys' prior for complete samples",
    "1": "a flat prior",
}
_ARGUMENTS = {
    "gamma": "shape and rate",
    "lognormal": "mu and sigma",
    "normal": "mean and SD",
    "uniform": "ends",
}


def method(name: str, say: Say, usual_interval: str) -> str:
    """Return a phrase like "maximum likelihood, with profile-likelihood intervals"."""
    text = _bayes(say) if name == "bayes" else _METHODS.get(name, name)
    if name == "anderson_darling" and say.get("tail", "both") != "both":
        text += f" in the {say('tail')} tail"
    text += "".join(f" under {each}" for each in _laws(say))
    if "repair" in say:
        kind = say.get("repair.type", say.get("repair") or "minimal")
        text += f", assuming {REPAIRS.get(kind, f'{kind} repair')}"
    text += definitions(say)
    if "exposure" in say:
        text += f" {EXPOSURES[say.get('exposure')]}"
    parts = [f"{each} taken as known" for each in say.equations("fixed")]
    if correction := say.get("correction"):
        parts.append(_CORRECTIONS[correction])
    if (interval := say.get("interval", usual_interval)) != "none":
        side = say.get("side", "both")
        parts.append(
            _INTERVALS[interval].format("intervals" if side == "both" else f"{side} bounds")
        )
    for at in [at for at, each in enumerate(parts) if "bootstrap" in each][-1:]:
        parts[at] += f" from {say('resamples') or 1000} resamples"
    text += f", with {listing(parts)}" if parts else ""
    if say.get("start") == "truth":
        text += ", by one local search from the true values"
    return text


def _laws(say: Say) -> list[str]:
    keys = (key for key in ("distribution", "intensity") if key in say)
    return [law(say, key, process=key == "intensity", formula="define" in say) for key in keys]


def likelihood_ratio(say: Say) -> str:
    smaller = say.under("hypothesis")
    hypothesis = joined([*_laws(smaller), *smaller.equations("fixed")]) or "a smaller model"
    resamples = say("resamples")
    source = f"{resamples} bootstrap samples" if resamples else "the chi-square law"
    within = "".join(f" within {each}" for each in _laws(say))
    return f"the likelihood-ratio test of {hypothesis}{within}, with p-values from {source}"


def trend(say: Say) -> str:
    way = say.get("alternative", "either")
    against = "a trend either way" if way == "either" else f"a {way} intensity"
    return f"Laplace's test and the chi-square test, against {against}"


def goodness_of_fit(say: Say) -> str:
    given = say.get("statistic", "anderson_darling")
    names = [say.parameter(each) for each in ([given] if isinstance(given, str) else given)]
    tested = joined(_laws(say)) or "the true law"
    tests = f"the {joined(names)} {'tests' if len(names) > 1 else 'test'}"
    return f"{tests} of {tested}, fitted by maximum likelihood, with simulated p-values"


def _bayes(say: Say) -> str:
    text = f"the posterior {_LOSSES.get(say.get('loss', 'squared'))}"
    for loss, words in ("linex", "LINEX"), ("entropy", "general entropy"):
        if f"loss.{loss}" in say:
            text = f"the Bayes estimate for {words} loss with parameter {say(f'loss.{loss}')}"
    if joint := say.get("prior"):
        priors = [_JOINT_PRIORS.get(joint) or f"the prior {equation(say, ('p', 'p'), joint)}"]
    else:
        priors = [_prior(say.under("prior"), name) for name in say.names("prior")]
    text += f" under {joined(priors)}"
    return text + (f", by {_INTEGRATORS[say.get('method')]}" if "method" in say else "")


def _prior(say: Say, name: str) -> str:
    for family in say.names(name):
        arguments = f"{_ARGUMENTS[family]} {say(f'{name}.{family}')}"
        if " and " in _ARGUMENTS[family] and len(pairs := say.all(f"{name}.{family}")) == 1:
            named = zip(_ARGUMENTS[family].split(" and "), pairs[0], strict=True)
            arguments = say.text(joined([f"{word} {value}" for word, value in named]))
        return f"a {family} prior for {say.parameter(name)} with {arguments}"
    return f"a {say(name)} prior for {say.parameter(name)}"
