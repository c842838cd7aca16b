"""`simstudy summarize`."""

import argparse
import logging

import simstudy
from simstudy.cli.arguments import add_reading_options, names


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="FILE", help="a table with a row per estimate, or a column per method")
    add("--estimate", metavar="COL[,COL]", help="the column of estimates, or one per method")
    add("--truth", metavar="VALUE|COL", help="the true value, its column, or a=1,b=2 by parameter")
    add("--se", metavar="COL", help="standard errors; alone, they give normal intervals")
    add("--variance", metavar="COL", help="squared standard errors, in place of --se")
    add("--df", metavar="COL", help="degrees of freedom, for Student's intervals")
    add("--lower", metavar="COL", help="lower limits")
    add("--upper", metavar="COL", help="upper limits")
    add("--p-value", metavar="COL", help="adds the rejection rate; needs no --estimate")
    add("--estimator", metavar="COL", help="the column that names the method")
    add("--parameter", metavar="COL", help="the column that names the estimand")
    add("--by", metavar="COL,COL", default="", help="the columns that define the scenarios")
    add("--level", type=float, help="of the intervals from --se, and the tests (default 0.95)")
    add("--null-value", type=float, metavar="VALUE", help="adds the rejection rate")
    add("--baseline", metavar="LABEL", help="adds the MSE ratio to it; needs --replication")
    add("--replication", metavar="COL", help="the column that identifies the data set")
    add("--measures", nargs="+", default=(), metavar="NAME", help="further measures, such as mae")
    add("--format", choices=["table", "csv", "markdown", "latex"], default="table")
    add("--output-dir", metavar="DIR", help="store the results for `show` and `report`")
    add("--overwrite", action="store_true", help="replace the summary in --output-dir")
    add_reading_options(parser)


def execute(arguments: argparse.Namespace) -> None:
    from simstudy.cli.table_options import write

    given = dict(vars(arguments))
    format = given.pop("format")
    given["by"], given["measures"] = names([arguments.by]), names(arguments.measures)
    write(simstudy.table(simstudy.summarize(**given), format), format)
    if arguments.output_dir:
        logging.getLogger("simstudy").info("Results are in %s", arguments.output_dir)
