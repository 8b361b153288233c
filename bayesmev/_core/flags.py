"""The library's messages in the words of the command line."""

import re

from bayesmev._core import advice

FLAGS = (
    "columns|time|sheet|header|encoding|sep|decimal|date_format|na_values|below_limit|"
    "by|combine|limits|members|dim|"
    "storm_gap|formula|per_year|quantile|lower|draws|tune|target_accept|sampler"
)


def one_line(message: str) -> str:
    """A library message on one line, with its options spelled as flags."""
    for remedy in advice.REMEDIES:
        message = message.replace(remedy, remedy.command_line or remedy)
    # Fits saved by earlier releases keep the remedies of their day.
    message = re.sub(r"Fit the output of bm\.clusters\.decluster.*", "Pass --decluster.", message)
    message = re.sub(
        r"; use the conditional model, bm\..*", f". {advice.CONDITIONAL.command_line}", message
    )
    message = re.sub(r":\n    (.*)\n *\^$", lambda found: f": {found[1].strip()}", message)
    message = (
        message.replace("dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst")
        .replace("header=False", "header=0")
        .replace("time=False", "--no-time")
    )
    message = re.sub(
        rf"\b({FLAGS})=(?=(\S?))",
        lambda m: f"--{m[1].replace('_', '-')}{' ' * (m[2] not in ('', '.', ',', ';'))}",
        message,
    )
    return " ".join(message.split())
