"""Write tables into the docs, between markers, so that the prose around them stays."""

import math
import re

import numpy as np


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def fill(page, name, *blocks):
    text = "\n\n".join(blocks)
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    written, count = pattern.subn(
        lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text("utf-8")
    )
    if count != 1:
        raise SystemExit(f"{page} has no place marked {name}.")
    page.write_text(written, "utf-8")
    print(text, flush=True)


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def seconds(run):
    """A time-out is marked with a star."""
    if run is None:
        return "too large"
    return f"{run.seconds:.3g}{'' if run.proved else '*'}"


def percent(share, digits=2):
    return f"{share:.{digits}%}" if math.isfinite(share) else "none"
