"""The two general generators' settings, as the sentences of a paper."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from simstudy.models.prose import EXPOSURES, REPAIRS, definitions, law
from simstudy.prose import Say, listing

_REMOVALS = {
    "early": "all at the first failure",
    "middle": "all at the middle failure",
    "late": "all at the last failure",
    "equal": "as evenly as possible over the failures, with any remainder at the first ones",
}


def life_tests(say: Say) -> str:
    sentences = [*_model(say, "distribution", "Lifetimes"), *_samples(say, _test, "test")]
    if "copula" in say:
        family = say.text(say.get("copula.family").capitalize())
        sentences.append(
            f"The causes were dependent, by a {family} copula with parameter {say('copula.theta')}"
        )
    return _paragraph([*sentences, *_masking(say)])


def fleets(say: Say) -> str:
    sentences = [*_model(say, "intensity", "Failures")]
    if (kind := say.get("repair.type", say.get("repair", "minimal"))) in REPAIRS:
        memory = say("repair.memory") or "1"
        depth = "infinite memory" if memory == "all" else f"memory {memory}"
        sentences.append(
            f"Repairs acted by {REPAIRS[kind]}, with efficiency {say('repair.rho')} and {depth}"
        )
    else:
        sentences.append(f"Repairs were {kind}")
    if "frailty.variance" in say:
        family = say.text(say.get("frailty.distribution", "gamma").replace("_", " "))
        sentences.append(
            f"The systems had {family} frailties of variance {say('frailty.variance')}"
        )
    return _paragraph([*sentences, *_samples(say, _fleet, "data set"), *_masking(say)])


def _paragraph(sentences: list[str]) -> str:
    return " ".join(f"{each}." for each in sentences)


def _model(say: Say, key: str, subject: str) -> Iterator[str]:
    def phrase(own: Say) -> str:
        return law(own, key, process=key == "intensity")

    if key in say:
        yield f"{subject} followed {phrase(say)}{definitions(say)}"
    for name in say.names("causes"):
        own = say.under(f"causes.{name}")
        values = f", and {listing(own.equations('parameters'))}" if "parameters" in own else ""
        yield f"The competing cause {say.text(name)} followed {phrase(own)}{values}"
    if key not in say and "define" in say:
        yield f"The laws share their definitions{definitions(say)}"
    if "parameters" in say:
        truths = say.equations("parameters")
        several = len(say.names("parameters")) > 1
        yield f"The true {'values were' if several else 'value was'} {listing(truths)}"
    for name in say.names("covariates"):
        yield f"The covariate {say.parameter(name)} {_covariate(say.under('covariates'), name)}"


def _covariate(say: Say, name: str) -> str:
    own, parts = say.under(name), []
    forms = {
        "values": "took the values {} in turn",
        "normal": "was normal with mean and SD {}",
        "uniform": "was uniform on {}",
        "bernoulli": "was 1 with probability {}",
        "steps": "changed in steps, at the pairs of age and value {}",
        "effect": "had the coefficient {} on the log hazard",
        "time_effect": "had the coefficient {} on the log lifetime",
    }
    if say.all(name):
        parts.append(f"was {say(name)}")
    parts += [words.format(own(key)) for key, words in forms.items() if key in own]
    if "steps" in own:
        parts[0] += f", {EXPOSURES[replace(say, prefix='').get('exposure', 'cumulative')]}"
    return listing(parts) + (
        ", and was drawn once for all replications" if own.get("fixed") else ""
    )


def _samples(say: Say, observed: Callable[[Say], list[str]], noun: str) -> Iterator[str]:
    if common := observed(say):
        yield f"Each {'sample' if 'samples' in say else noun} {listing(common)}"
    for name in say.names("samples"):
        own = say.under(f"samples.{name}")
        parts = [
            f"followed {law(own, x, process=x == 'intensity')}"
            for x in ("distribution", "intensity")
            if x in own
        ]
        values = own.equations("parameters")
        for each in own.names("covariates"):
            plain = bool(own.all(f"covariates.{each}"))
            words = (
                f"= {own(f'covariates.{each}')}"
                if plain
                else _covariate(own.under("covariates"), each)
            )
            values.append(f"{say.parameter(each)} {words}")
        text = listing([*parts, *observed(own)])
        if values:
            text = f"{text}, with {listing(values)}" if text else f"had {listing(values)}"
        yield f"The sample {say.text(name)} {text or 'had nothing of its own'}"


def _test(say: Say) -> list[str]:
    plan, parts = say.under("plan"), []
    if "units" in say:
        size = (
            f"groups of {plan('group_size')}, each until its first failure"
            if "group_size" in plan
            else "units"
        )
        if kind := plan.get("records"):
            size = f"{kind} records"
        parts.append(f"had {say('units')} {size}")
        if "plan" not in say and not say.prefix and "samples" not in say:
            parts[0] += ", none of them censored"
    if "ranked_sets" in plan:
        parts.append(f"was a ranked-set sample with sets of {plan('ranked_sets')}")
    ends = [each for each in (_failure(plan, "failures"), _age(plan, "end_time")) if each]
    if len(ends) == 2:
        stop = plan.get("stop", "first")
        parts.append(f"ended {ends[0]} or {ends[1]}, whichever came {stop} (hybrid censoring)")
    elif ends:
        kind = ("progressive " if "removals" in plan else "") + (
            "Type II" if "failures" in plan else "Type I"
        )
        parts.append(f"ended {ends[0]} ({kind} censoring)")
    if "minimum_failures" in plan:
        parts.append(f"ended no earlier than {_failure(plan, 'minimum_failures')}")
    if plan.get("inspections") == []:
        parts.append("had each unit inspected only once, when it left")
    elif "inspections" in plan:
        parts.append(f"was inspected at the ages {plan('inspections')}")
    if "removals" in plan:
        parts.append(f"had survivors withdrawn {_removals(plan)}")
    if "adaptive_time" in plan:
        parts.append(f"stopped its withdrawals {_age(plan, 'adaptive_time')}")
    if "censoring.share" in plan:
        shares = plan("censoring.share", percent=True)
        kind = plan.get("censoring.law", "exponential")
        aim = f"set to censor {shares} of the units on average"
        parts.append(f"was censored at independent {kind} times, {aim}")
    elif "censoring" in plan:
        parts.append(f"was censored at independent times {_random(plan.under('censoring'))}")
    return parts + _entry(plan)


def _failure(plan: Say, key: str) -> str:
    if f"{key}.share" in plan:
        return f"when {plan(f'{key}.share', percent=True)} of the units had failed"
    return f"at failure {plan(key)}" if key in plan else ""


def _age(plan: Say, key: str) -> str:
    if f"{key}.quantile" in plan:
        return f"at the {plan(f'{key}.quantile')} quantile of the lifetimes"
    return f"at time {plan(key)}" if key in plan else ""


def _removals(plan: Say) -> str:
    if "removals.probability" in plan:
        return f"at random, with probability {plan('removals.probability')}"
    if isinstance(scheme := plan.get("removals"), str):
        return _REMOVALS[scheme]
    return f"by the scheme {plan('removals')}"


def _random(time: Say) -> str:
    if "distribution" in time:
        name = law(time, "distribution", formula=False)
        return f"from {name}, with {listing(time.equations('parameters'))}"
    return (
        f"that were uniform on {time('uniform')}" if "uniform" in time else f"among {time('times')}"
    )


def _entry(say: Say) -> list[str]:
    if say.names("entry"):
        return [f"was left-truncated at ages {_random(say.under('entry'))}"]
    return [f"was left-truncated at age {say('entry')}"] if "entry" in say else []


def _fleet(say: Say) -> list[str]:
    parts = (
        [f"had {say('systems')} {'system' if say('systems') == '1' else 'systems'}"]
        if "systems" in say
        else []
    )
    ends = [
        f"{words} {say(key)}"
        for key, words in (("end_time", "time"), ("failures", "failure"))
        if key in say
    ]
    if len(ends) == 2 and (stop := say.get("stop", "failures")) != "failures":
        parts.append(f"was observed until {ends[0]} or {ends[1]}, whichever came {stop}")
    elif ends:
        parts.append(f"was observed until {', regardless of '.join(reversed(ends))}")
    if "windows" in say:
        parts.append(f"was observed in the windows {say('windows')}")
    if "inspections" in say:
        parts.append(f"had its failures counted at the ages {say('inspections')}")
    if "maintenance" in say:
        when = (
            f"every {say('maintenance.every')}"
            if "maintenance.every" in say
            else f"at {say('maintenance.times')}"
        )
        parts.append(f"had preventive maintenance {when}, with efficiency {say('maintenance.rho')}")
    return parts + _entry(say)


def _masking(say: Say) -> Iterator[str]:
    if "masking.probability" in say:
        yield f"A failure's cause was masked with probability {say('masking.probability')}"
    if "masking.candidates" in say:
        yield f"Each other cause was suspected too with probability {say('masking.candidates')}"
