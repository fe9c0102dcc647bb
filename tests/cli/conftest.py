import json
import sys
from types import SimpleNamespace

import pytest

from pyomo_buyin.cli.app import main
from tests.files.samples import CLEAN, write
from tests.support import abc


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (
        abc().mean.to_csv("mean.csv"),
        abc().cov.to_csv("cov.csv"),
        write(tmp_path / "prices.csv", CLEAN),
    )

    def call(line, *more):
        monkeypatch.setattr(sys, "argv", ["pyomo-buyin", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        result = json.loads(out) if "--json" in line and out else None
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err, json=result)

    return call
