"""The headings under which R's survival, Stata, Minitab, JMP and Weibull++ keep each role.

They are matched against a heading as `simstudy.data.files.unused.words` spells it.
"""

import re

_UNIT = (
    r"(?:kilo|mega|k)?(?:seconds|minutes|hours?|hrs|days?|weeks?|months?|years?|cycles|miles|km"
    r"|kilomet(?:er|re)s|revolutions)"
)
_TIME = rf"(?:time|t|age|date|h|mileage|limit|bound|(?:of )?interval|{_UNIT})"
_NUMBER_OF = r"(?:number|num|no|n) ?(?:of )?"
_UNITS = r"units|items|parts|samples|specimens|devices|subjects|cases|obs|observations"
_FAILURES = r"failed|fails?|failures|events?|deaths|repairs"
_SYSTEM = (
    r"system|unit|machine|vehicle|engine|aircraft|plane|asset|equipment|device|truck|car|ship"
    r"|subject|patient|serial"
)


def _timed(*names: str) -> str:
    """Match any of the names, alone or with a word such as "time" before or after it."""
    return rf"(?:{_TIME} ?(?:at |of )?)?(?:{'|'.join(names)})(?: ?{_TIME})?"


def _each(*patterns: str) -> tuple[re.Pattern[str], ...]:
    return tuple(map(re.compile, patterns))


GAPS = re.compile(
    r"(.* )?(gaps?|tbfs?|between|inter ?(arrival|failure)|since (last|previous))( .*)?"
)
#: The end of the row's own span if it has a start, and else perhaps the end of observation.
STOP = re.compile(_timed("stop", "(state )?end", "ending", "exit"))
#: Flags in which 1 marks a survivor; and those in which it does in JMP, but not in Minitab.
CENSORED = re.compile(
    r"(is |was |still )?(right ?)?(censored|suspended|suspension|survived|runout|alive|running"
    r"|working|in service)( (flag|ind|indicator))?"
)
EITHER_SENSE = re.compile(r"(.* )?(cens|censor|censors|censoring)( .*)?")
#: Under these, the codes -1, 0 and 1 together have one meaning.
CENSORING_CODE = re.compile(rf"c|{EITHER_SENSE.pattern}")
COUNTS_FAILURES = re.compile(rf"({_NUMBER_OF})?({_FAILURES})(?<!^event)")
SERIES = re.compile(r"((?:time|t|ttf|tbf|gap|age|fail|failure|failure time|event|repair) )?(\d+)")

#: Headings with one meaning. Of a role's patterns, an earlier one is preferred.
USUAL = {
    "entry": _each(
        _timed("entry", "enter", "entered", "delayed entry", "(left )?trunc(ation|ated)?"),
        _timed("start", "starting", "started", "begin", "t 0", "time 0", "time in", "age in"),
    ),
    "lower": _each(_timed("lower", "left", "last inspected", "last inspection", "last good")),
    "upper": _each(_timed("upper", "right")),
    "end": _each(_timed("end of (observation|test|watch|study)", "censor(ing)? time")),
    "time": _each(
        r"(failure|fail|event|survival|repair|fu|life) ?(times?|age|date)|times|t|ttf|life"
        rf"|({_TIME}) (to|at|of) (failure|event|repair)|{GAPS.pattern}",
        rf"((operating|running|run|service|time|age) (in )?)?({_UNIT}|time)|mileage|odometer",
        r"age|duration|date",
    ),
    "count": _each(
        rf"counts?|cnt|freq|frequency|frequencies|multiplicity|{_NUMBER_OF}({_UNITS}|in state)"
    ),
    "inspected": _each(rf"({_NUMBER_OF})?(inspected|tested|examined)"),
    "removed": _each(
        rf"({_NUMBER_OF})?(removed|removals?|withdrawn|withdrawals?|suspensions)"
        rf"|{_NUMBER_OF}(censor|censored|suspended)"
    ),
    "group_size": _each("group size"),
    "system": _each(rf"({_SYSTEM})( (id|no|number|name))?", "id"),
    "cause": _each(r"candidates?( set)?", r"(failure )?(cause|mode)( of failure| code)?"),
}
#: Headings of a column that says which rows are failures.
FLAG = re.compile(
    r"(fu ?)?stat(us)?|state|delta|d|uncensored|observed"
    r"|(is |event )?(event|fail|failed|failure|dead|death|died)"
    r"( (flag|ind|indicator|observed|occurred|type|code|status))?|(state )?f (or )?[sce]"
    rf"|s (or )?f|{CENSORED.pattern}|{EITHER_SENSE.pattern}|{COUNTS_FAILURES.pattern}"
)
#: These are in doubt only if they hold yes and no, a few small codes, or a survivor's word.
WEAK_FLAG = re.compile(r"state|delta|d|observed|e|c|outcome|result|flag|indicator|broken?")

#: Headings that may mean a role, or something else.
WEIGHT = re.compile(r"(case )?weights?|wt")
MAYBE_COUNT = re.compile(
    rf"(.* )?(counts?|cnt|freq|frequency|qty|quantity)( .*)?|{WEIGHT.pattern}|number|num|n"
    rf"|{_UNITS}|({_NUMBER_OF})?(at )?risk|{_NUMBER_OF}in group|(left|interval) ?censored|survivors"
)
#: A heading, as it is spelt, that measures something else: "Weight (kg)", "cycle_count".
MEASUREMENT = re.compile(r"(?i)(?<![a-z])(k?g|lbs?|[km]?hz|rpm|m?l)(?![a-z])|cycle.?count")
MAYBE_EARLIER = re.compile(
    _timed("from", "low", "lo", "l", "lb", "ll", "xl", "tl", "min", "time 1")
)
MAYBE_LATER = re.compile(
    _timed("to", "high", "hi", "u", "ub", "ul", "r", "xr", "max", "until", "follow ?up")
)
MAYBE_FLAG = re.compile(r"(.* )?(\w*stat(us)?|failed|cens(?!us)\w*|suspended)( .*)?")

#: Help to find the header row. Words such as "failed" or "end" would lead to a row of data.
LANDMARKS = (
    *("time", "cause", "system", "status", "event", "count", "lower", "upper", "entry", "age"),
    *("tstart", "tstop", "stop", "mode", "id", "censor", "state end time", "frequency", "freq"),
    *("left", "right", "hours", "days", "miles", "cycles"),
)
